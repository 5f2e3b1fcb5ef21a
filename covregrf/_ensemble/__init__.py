"""Grow and read forests with the engine, for the estimators and the smoothers alike."""
