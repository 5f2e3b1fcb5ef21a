"""The conditional test."""
