"""Draw estimates along a covariate, and the tables of effects, subgroups and curves."""
