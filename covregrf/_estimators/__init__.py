"""The interface that the estimators share, and all of them but LikelihoodForest."""
