import signal

import pytest

from covregrf import datasets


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
