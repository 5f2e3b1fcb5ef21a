"""LikelihoodForest (`forest`), and the steps that `steps` takes in turn."""

# Pickles of format 1 look for the class here.
from covregrf._likelihood.forest import LikelihoodForest as LikelihoodForest
