"""What the paper does not have: LikelihoodForest, the conditional test and the tables."""
