"""The conditional test, step by step.

1. Remove the mean given all covariates, with selected spline and product terms and then a
   regression forest. Refit those terms, and trends in the tested covariates, by generalised least
   squares.
2. Whiten each residual with its out-of-bag covariance from the estimator's forest on the controls.
   Either forest will do; the choice mainly affects power.
3. Score each row by its outer product, damped so that outliers cannot rule, and corrected so that
   a small error in the mean has no first-order effect. Three scores follow likely directions of
   change: overall scale, the first principal component, and the way the control forest's estimates
   vary most. A fourth group holds every entry. The damping is why a change in the errors' tails or
   skew can count as an effect.
4. Describe the tested covariates by normal scores and three cosines of their ranks, or by dummies
   for up to 30 levels. Being missing is a feature too. Their products with each other covariate
   catch an effect whose sign depends on that covariate. At most 500 products are tried, which a
   global test reaches at 33 numeric covariates; those with the largest effects of their own come
   first.
5. Project the controls out of both scores and features, on about 1.5 sqrt(n) smooth functions of
   them, every level of the categorical ones, and any further terms that clearly matter. Only an
   error common to both projections biases the test. A covariate that is constant, or an exact
   recoding of the controls, gets p = 1 and a warning.
6. Measure the association by studentised sums of products. Each pairing of a covariate's features
   with a group of scores gives an approximate p-value, and the statistic is -log10 of their
   harmonic mean, in which the interactions have a tenth of the weight.
7. Flip the signs of the rows, or of whole groups, ``n_permutations`` times. The p-value is the
   share of these statistics at or above the observed one.

Sampling weights enter every fit and sum, less the part that the covariates predict, which has no
bearing on Y given X.
"""
