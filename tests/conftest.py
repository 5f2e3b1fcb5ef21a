import os
import signal
import subprocess
from pathlib import Path

import joblib
import pytest

from covregrf import datasets
from studies.pipeline.warm_up import ensure_compiled


def pytest_xdist_auto_num_workers():
    """Count the cores that this process may use, which a container or a cluster may limit."""
    return int(os.environ.get("PYTEST_XDIST_AUTO_NUM_WORKERS") or joblib.cpu_count())


def pytest_xdist_setupnodes():
    """Compile before the workers start, as several processes can corrupt a cold Numba cache."""
    for library in ("OMP", "OPENBLAS"):  # the workers fill the cores, so more threads only spin
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    try:
        ensure_compiled()
    except subprocess.CalledProcessError:
        pytest.exit("The library failed its first fits: see above. To test it, add -n 0.", 1)


@pytest.hookimpl(tryfirst=True)  # before -m selects by marker
def pytest_collection_modifyitems(items):
    slow = Path(__file__).with_name("slow.txt").read_text().splitlines()
    for item in items:
        if item.name.partition("[")[0] in slow:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def ctrl_c():
    """Let Ctrl-C raise KeyboardInterrupt, which a shell turns off for its background jobs."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def thyroid():
    """The real cohort, from a local copy only."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COVREGRF_OFFLINE", "1")
        try:
            return datasets.load_thyroid()
        except datasets.DataUnavailableError:
            pytest.skip("set COVREGRF_THYROID to a copy of thyroid0387.data")
