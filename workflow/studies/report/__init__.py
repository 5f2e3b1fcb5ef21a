"""Figures, tables and verdicts drawn from the raw results; nothing here simulates."""
