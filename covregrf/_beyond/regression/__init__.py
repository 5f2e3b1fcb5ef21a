"""Smoothers that know nothing of covariances. They serve for means and for scores alike."""
