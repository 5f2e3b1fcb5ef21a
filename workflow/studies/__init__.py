"""The studies and reports of this checkout. They use `covregrf`; it never uses them."""
