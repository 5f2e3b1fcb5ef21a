"""The report that `covregrf analyze` writes, in parts that a notebook can run and change."""

from covregrf._analyze.report import Report
from covregrf._analyze.table import Table

__all__ = ["Report", "Table"]
