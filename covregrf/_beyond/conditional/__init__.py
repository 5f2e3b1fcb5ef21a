"""The conditional test. Its steps are described in docs/inference.md."""
