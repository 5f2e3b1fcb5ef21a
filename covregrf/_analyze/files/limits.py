"""Refuse a file that would take many minutes and gigabytes to read."""

from covregrf._support.notices import Advice

# A cell of text costs a few microseconds and 100 bytes. Unpacking 500 MB takes a few seconds.
_LIMITS = {"bytes": 2e9, "unpacked bytes": 5e8, "bytes in a line": 5e7}
_LIMITS |= {"columns": 2e4, "rows": 1e7, "cells": 5e7}
_FIX = "Save only the rows and columns that you need, or load it yourself as a data frame."


def check_size(
    rows: int = 0, columns: int = 0, size: int = 0, unpacked: int = 0, line: int = 0
) -> None:
    """Refuse a table or a file that exceeds a limit."""
    counts = size, unpacked, line, columns, rows, rows * columns
    for (unit, limit), count in zip(_LIMITS.items(), counts, strict=True):
        if count > limit:
            raise ValueError(Advice(f"it has more than the limit of {limit:,.0f} {unit}. {_FIX}"))
