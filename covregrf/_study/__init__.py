"""Simulation studies: `Study` crosses settings with methods, and summarises their errors."""
