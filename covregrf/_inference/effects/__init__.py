"""Intervals for how correlations and standard deviations change, from one fitted forest.

Each row gets scores whose means are its correlations and log standard deviations. `scores` gives
their formulas, in z, a residual over its out-of-bag standard deviation s.

1. A gamma regression of z^2 on the table's terms or subgroups corrects s, since a forest can be
   far off in a small subgroup. The heavier the tails, the more this correction is shrunk.
2. Weighted least squares of the scores on the same columns gives the estimates.
3. The variance is the larger of a sandwich (HC2, or CR2 with groups) and one that pools the noise
   of all rows. The scores are skewed, and each of the two is too small in a different tail.
4. The t distribution's degrees of freedom fall where few rows or groups, or uneven weights, decide
   an estimate. One that rests on a single row or group gets a warning and a very wide interval.

The tables also warn if the kurtosis of z exceeds both 7 and sqrt(n) / 2, if the fitted mean's
nonlinear part has over half the residual variance, and if a subgroup's interval lies wholly above
its raw standard deviation, a sign that the mean predicts new rows or groups poorly.
"""
