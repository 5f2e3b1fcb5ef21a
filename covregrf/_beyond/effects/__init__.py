"""Tables of effects, subgroups and curves: regressions of the scores of one fitted forest."""
