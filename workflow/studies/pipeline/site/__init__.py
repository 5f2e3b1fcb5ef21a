"""The site: the manual, the executed notebooks and the reference, built by Sphinx."""
