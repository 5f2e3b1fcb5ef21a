"""The method of Alakus, Larocque and Labbe (2023), and its two benchmarks.

Read the modules in the paper's order: `forest` and `distances` (Section 2.1), `tuning` (2.2),
`permutation` (2.3), `importance` (2.4), and then `covreg` and `pooled` (the benchmarks of
Section 3). `stopping` only shortens a permutation test.

The inner loops are compiled, in `_engine/`: the split criterion is `criteria._distance`, a tree
grows in `grow`, `leaves.add_leaves` sums the bags of observations, and `noising` spoils covariates
for importance. `_ensemble/growing.py` shares the trees among threads, and its `estimates` turns
a bag's sums into a covariance matrix.
"""
