"""The compiled engine: Numba kernels over flat arrays. docs/engine.md is the map."""
