"""Intervals for how correlations and standard deviations change, from one fitted forest.

Each row gets scores whose means are its correlations and log standard deviations. `scores` gives
their formulas, in z, a residual over its out-of-bag standard deviation s. Every table is a
regression of these scores: on slopes and contrasts (`terms`), on subgroups, or on a penalised
spline (`curves`).

1. A gamma regression of z^2 on the same columns corrects s, since a forest can be far off in a
   small subgroup. The heavier the tails, the more this correction is shrunk.
2. Weighted least squares of the scores gives the estimates (`projection`). Where responses are
   missing, each score uses the rows that have it, weighted to stand for all rows (`holes`).
3. The variance is the larger of a sandwich (HC2, or CR2 with groups) and one that pools the noise
   of all rows. The scores are skewed, and each of the two is too small in a different tail. For a
   series it is widened by the spectrum of the scores (`serial`).
4. The t distribution's degrees of freedom fall where few rows or groups, uneven weights or an
   uncertain spectrum decide an estimate. One that rests on a single row or group gets a warning
   and a very wide interval.
5. A curve's band widens its intervals by Hotelling's tube formula.

The tables also warn (`doubts`) if the kurtosis of z exceeds both 7 and sqrt(n) / 2, if the fitted
mean's nonlinear part has over half the residual variance, and if a subgroup's interval lies wholly
above its raw standard deviation, a sign that the mean predicts new rows or groups poorly.
"""
