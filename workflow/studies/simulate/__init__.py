"""Simulation studies. Each has ``replicate(setting, seed, options, n_jobs) -> DataFrame``."""
