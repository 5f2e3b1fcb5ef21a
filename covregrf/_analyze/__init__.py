"""The `covregrf analyze` command and its report."""
