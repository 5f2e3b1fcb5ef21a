"""Read a user's file into a data frame."""
