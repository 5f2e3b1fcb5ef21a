"""Tests, importance and prediction regions."""
