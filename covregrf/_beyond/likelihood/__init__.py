"""LikelihoodForest (`forest`), and the steps of its fit."""
