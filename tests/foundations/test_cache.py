"""Kernels work where Numba cannot keep them."""

import errno

import pytest
from numba.core import caching

from covregrf._engine import jit, notices


def no_folder(*arguments, **options):
    raise PermissionError(errno.EROFS, "Read-only file system")


def no_space(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")


@jit.inline
def times(x, factor: int):
    return factor * x


@pytest.mark.parametrize("fault", ["no folder", "no space"])
def test_kernels_compile_without_a_cache_and_say_so_once(fault, monkeypatch, tmp_path, capsys):
    notices.say.cache_clear()
    monkeypatch.setattr(notices, "has_cache", True)
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path))
    if fault == "no folder":
        monkeypatch.setattr(caching.os, "makedirs", no_folder)
    else:
        monkeypatch.setattr(caching.IndexDataCacheFile, "save", no_space)

    @jit.entry
    def double(x):
        return times(x, 2)

    @jit.entry
    def triple(x):
        return times(x, 3)

    assert (double(2), triple(2)) == (4, 6)
    assert capsys.readouterr().err.count("NUMBA_CACHE_DIR") == 1
