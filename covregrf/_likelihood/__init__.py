"""LikelihoodForest (`forest`), and the steps that `steps` takes in turn.

1. The mean (`means`). A ridge regression on lines, parabolas, ramps, products and
   slopes within categories takes the smooth part, and a regression forest the rest. It fits each
   response, or their canonical combinations if that leaves less error. With more than 15 numeric
   covariates the smooth fits drop their products, and beyond 40 covariates their ramps; the
   forests still see everything. A clear mean is averaged with a Gaussian process on at most 16
   covariates. Beyond the data the mean follows its lines for half a range. Once the trees exist,
   the means move toward those of their bags if that is clearly more likely, which protects quiet
   groups from noisy ones. Collinear responses first get noise of 1e-4 standard deviations, so that
   the estimates are positive definite.
2. The trees (`views`). There are 300 trees, and each node tries 32 cut points on every
   covariate. A child's covariance is shrunk toward the parent's by five rows, so a child needs only
   three rows, whatever q is.
3. The nodesizes (`rungs`). Each borrows a little from the next larger one, and the largest from
   the pooled covariance.
4. The blend (`blend`, `pooled`). It joins their logarithms with the pooled covariance, a version of
   it with equal correlations, one with none, and a change of scale. The weights maximise the
   likelihood, under a prior that decides in small samples. Groups, uneven weights and heavy tails
   make a sample count as smaller.
5. The smoothing (`smoothing`, `directions`). One step of Fisher scoring gives an ordinary
   regression problem for each entry of the log-covariance. Ridge regressions on lines, curves and
   kernels fit the entries, and a few directions among them, in four folds of whole groups. A
   regression forest competes along the first direction. The likelihood decides how far to follow
   them, at most the whole way, and how much of the forest's variation to drop. After a clear gain
   the step is taken once more.
6. The widening (`cautions`). Heavy tails mix in some of the pooled covariance. A response that has
   one value in a fifth of its rows, such as a rare event, keeps the variance of five unseen events.
   More than a quarter of a covariate's range beyond the data, a growing multiple of the covariance
   of the means is added.

With ``robust=True``, up to three pilot fits first find the rows to set aside (`outliers`). A crowd
of rows in one level or region that is still set aside gets a warning.
"""

# Pickles of format 1 look for the class here.
from covregrf._likelihood.forest import LikelihoodForest as LikelihoodForest
