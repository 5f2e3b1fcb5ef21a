"""The paper's thyroid cohort, built from the UCI Thyroid Disease records."""

import hashlib
import io
import os
import zipfile
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

__all__ = ["DataUnavailableError", "fetch_thyroid", "load_thyroid", "thyroid_flow"]

_URL = "https://archive.ics.uci.edu/static/public/102/thyroid+disease.zip"
_FILE = "thyroid0387.data"
_SHA256 = "4a20d104d4607afd7b1a477af5aa4381a2027f36cc7027f44bc2bd5a50c6724d"
_SILENCE_SECONDS, _RETRIES = 20.0, 3  # patience with a slow server, against waiting on a dead one

# Positions of the fields in the raw file.
_HORMONES = {17: "TSH", 19: "T3", 21: "TT4", 25: "FTI"}
_EXCLUSIONS = {
    2: "on thyroxine",
    4: "on antithyroid medication",
    5: "sick",
    6: "pregnant",
    7: "thyroid surgery",
    8: "I131 treatment",
    11: "lithium",
    12: "goitre",
    13: "tumor",
    14: "hypopituitary",
}
_FIELDS = {0: "age", 1: "sex", 29: "code"} | _HORMONES | _EXCLUSIONS

_Path = str | os.PathLike[str]


class DataUnavailableError(OSError):
    """The data is not on this computer and could not be downloaded."""


def load_thyroid(path: _Path | None = None) -> pd.DataFrame:
    """Load the cohort of 3275 normal and hypothyroid subjects aged 20 to 80.

    Parameters
    ----------
    path : path-like, optional
        A local copy of the raw data. See `fetch_thyroid` for the default and the errors.

    Returns
    -------
    DataFrame of shape (3275, 7)
        The covariates age, sex ("female", "male") and diagnosis ("hypothyroid", "normal"),
        then the responses TSH, T3, TT4 and FTI.

    References
    ----------
    Garavan Institute and J. R. Quinlan (1987). Thyroid Disease. UCI Machine Learning Repository,
    https://doi.org/10.24432/C5D010, CC BY 4.0.
    """
    return _select_cohort(fetch_thyroid(path))[0]


def thyroid_flow(path: _Path | None = None) -> pd.DataFrame:
    """Count the records that each exclusion rule of `load_thyroid` removes, given its ``path``.

    Returns
    -------
    DataFrame
        Columns step, removed and remaining; the first row is the whole file.
    """
    return _select_cohort(fetch_thyroid(path))[1]


def fetch_thyroid(path: _Path | None = None, directory: _Path | None = None) -> Path:
    """Find or download the raw file ``thyroid0387.data``, and verify its checksum.

    Parameters
    ----------
    path : path-like, optional
        A local copy of the file, or of UCI's zip archive. The default is the environment
        variable ``COVREGRF_THYROID``. With neither, the file is taken from `directory`, after a
        download if needed. ``COVREGRF_OFFLINE=1`` forbids the download.
    directory : path-like, optional
        Where the file is kept. The default is ``covregrf`` in ``XDG_CACHE_HOME`` or ``~/.cache``.

    Returns
    -------
    pathlib.Path

    Raises
    ------
    DataUnavailableError
        If the file cannot be had.
    ValueError
        If its checksum is wrong.
    """
    if directory is None:
        directory = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "covregrf"
    kept = Path(directory).expanduser() / _FILE
    named = path or os.environ.get("COVREGRF_THYROID")
    source = Path(named).expanduser() if named else kept
    if not named and not kept.exists():
        if os.environ.get("COVREGRF_OFFLINE", "").lower() not in ("", "0", "false", "no"):
            raise _unavailable("COVREGRF_OFFLINE forbids downloading it", kept)
        return _unpack(_download(kept), _URL, kept)
    if source.is_dir():
        source /= _FILE
    try:
        content = source.read_bytes()
    except OSError as error:
        raise _unavailable(f"{source} cannot be read ({error.strerror})", source) from error
    if source != kept and zipfile.is_zipfile(source):
        return _unpack(content, source, kept)
    _verify(content, source)
    return source


def _unavailable(reason: str, target: Path) -> DataUnavailableError:
    return DataUnavailableError(
        f"The thyroid data is not available: {reason}. Take {_FILE} from {_URL}, then save it "
        f"as {target} or set COVREGRF_THYROID to its path."
    )


def _download(target: Path) -> bytes:
    """Fetch the archive, and try again after a failure."""
    import pooch  # slow to import, and needed once

    def receive(url: str, file: str, _: object) -> None:
        pooch.HTTPDownloader(timeout=_SILENCE_SECONDS)(url, file, None)
        if not zipfile.is_zipfile(file):
            raise ValueError("it was cut short, or is not a zip archive")

    with TemporaryDirectory() as folder:
        base, _, name = _URL.rpartition("/")
        store = pooch.create(folder, base, registry={name: None}, retry_if_failed=_RETRIES)
        try:
            return Path(store.fetch(name, downloader=receive)).read_bytes()
        except (OSError, ValueError) as error:
            raise _unavailable(f"the download failed ({error})", target) from error


def _unpack(archive: bytes, source: _Path, target: Path) -> Path:
    """Write the verified raw file to `target`, whole or not at all."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as members:
            names = {Path(name).name: name for name in members.namelist()}
            content = members.read(names[_FILE])
    except (KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"The archive {source} holds no intact {_FILE}.") from error
    _verify(content, source)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=target.parent) as folder:
            Path(folder, _FILE).write_bytes(content)
            Path(folder, _FILE).replace(target)
    except OSError as error:
        raise _unavailable(f"it could not be saved ({error})", target) from error
    return target


def _verify(content: bytes, source: _Path) -> None:
    found = hashlib.sha256(content).hexdigest()
    if found != _SHA256:
        raise ValueError(
            f"{source} has the wrong checksum: SHA-256 {found}, expected {_SHA256}. "
            f"Supply an unchanged {_FILE} from the UCI archive."
        )


def _select_cohort(file: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cohort, and the flow table that leads to it."""
    raw = pd.read_csv(file, header=None, na_values="?").rename(columns=_FIELDS)
    hormones = list(_HORMONES.values())
    code = raw["code"].str.partition("[")[0]
    hypothyroid = code.str.contains("[EFGH]") & ~code.str.contains("K")
    rules = {
        "Age, sex or a hormone missing": raw[["age", "sex", *hormones]].notna().all(axis=1),
        "Younger than 20 or older than 80": raw["age"].between(20, 80),
        "Treated, ill or pregnant": raw[list(_EXCLUSIONS.values())].eq("f").all(axis=1),
        "Neither normal nor hypothyroid": code.eq("-") | hypothyroid,
    }
    keep = pd.Series(True, index=raw.index)
    steps = [("All records", 0, len(raw))]
    for step, passes in rules.items():
        removed = int((keep & ~passes).sum())
        keep &= passes
        steps.append((step, removed, int(keep.sum())))
    cohort = raw.assign(
        sex=raw["sex"].map({"F": "female", "M": "male"}).astype("category"),
        diagnosis=hypothyroid.map({True: "hypothyroid", False: "normal"}).astype("category"),
    ).loc[keep, ["age", "sex", "diagnosis", *hormones]]
    flow = pd.DataFrame(steps, columns=["step", "removed", "remaining"])
    return cohort.reset_index(drop=True), flow
