"""Fill Numba's cache from one process, because several at once can corrupt it."""

import fcntl
import hashlib
import os
import platform
import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

from studies import ROOT
from studies.pipeline import guard


def ensure_compiled() -> None:
    """Compile the library unless this machine already has; other callers wait meanwhile."""
    library = ROOT / "covregrf"
    # The stamp lives in the cache, so that deleting one deletes the other.
    cache = Path(os.environ.get("NUMBA_CACHE_DIR") or library / "_engine/__pycache__")
    cache.mkdir(parents=True, exist_ok=True)
    # A cache inside the checkout stays valid in a copy of it. One elsewhere is filed by path.
    place = "" if cache.is_relative_to(library) else ROOT
    digest = hashlib.sha256(f"{place} {sys.version} {version('numba')}".encode())
    for path in sorted(library.rglob("*.py")):
        digest.update(path.read_bytes() + str(path.stat().st_mtime_ns).encode())
    stamp = cache / f"compiled-on-{platform.node()}"
    with (cache / "compile.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists() or stamp.read_text() != digest.hexdigest():
            command = [*guard.COMMAND, sys.executable, "-m", __spec__.name]
            subprocess.run(command, cwd=ROOT, check=True)
            stamp.write_text(digest.hexdigest())


def _call_every_kernel() -> None:
    import covregrf
    from covregrf.simulation import dgp4

    X, Y, *_ = dgp4(p=3, q=2).sample(80, 0)
    forest = covregrf.CovRegRF(100, random_state=0, n_jobs=1)
    likelihood = covregrf.LikelihoodForest(random_state=0, n_jobs=1)
    for model in (forest, likelihood, covregrf.CovReg(n_chains=2, n_iter=200, n_jobs=1)):
        model.fit(X, Y).predict(X)
    for name in ("log-euclidean", "bhattacharyya", "kl"):
        covregrf.CovRegRF(100, random_state=0, n_jobs=1, distance=name).fit(X, Y)
    forest.neighbor_weights(X)
    covregrf.variable_importance(forest)
    for method in ("permutation", "conditional"):
        covregrf.significance_test(forest, X, Y, test=["x3"], n_permutations=2, method=method)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the fits are too small to be any good
    _call_every_kernel()
