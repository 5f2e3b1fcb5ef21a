"""The `covregrf` command. It answers mistakes in the options before it imports the library."""

import argparse
import codecs
import contextlib
import importlib.util
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from covregrf import __version__
from covregrf._support.notices import as_flags

_ALWAYS_SHOWN = ("covariates", "groups", "weights", "time", "transform")  # in the notebook, to edit
_FEWEST_PERMUTATIONS = 19  # for a test at 5%
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"covregrf: {message}. See `{self.prog} --help`.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser("covregrf", description="Find how a covariance changes with covariates.")
    analyze = parser.add_subparsers(required=True, metavar="analyze").add_parser(
        "analyze",
        help="write a report on a table",
        description="Say whether the spreads and correlations of some columns change with the "
        "others, and by how much. Writes report.html, effects.csv, estimates.csv and report.ipynb.",
        epilog="Example: covregrf analyze my.csv --responses a,b,c --groups patient",
    )
    for each in (parser, analyze):
        each.add_argument("--version", action="version", version=f"covregrf {__version__}")
    add = analyze.add_argument
    add("data", metavar="FILE", help="a CSV, Excel, ods, Parquet, Feather, Stata, SAS or SPSS file")
    add("--responses", metavar="A,B,C", help="the numeric columns to study (required)")
    add("--covariates", metavar="X,Z", help="what they may change with (default: all the rest)")
    add("--groups", metavar="COLUMN", help="names the subject, if a subject has several rows")
    add("--weights", metavar="COLUMN", help="holds sampling weights")
    add("--time", metavar="COLUMN", help="holds the dates of a series, or with --groups a panel")
    add("--transform", metavar="HOW", help="log or rank (normal scores); log:B,C for only those")
    add("--out", metavar="FOLDER", help="where to write (default: my-report, for my.csv)")
    add("--n-permutations", metavar="N", type=int, help="also run the paper's permutation test")
    add = analyze.add_argument_group("for a file that can be read in two ways").add_argument
    add("--encoding", metavar="NAME", help="its code page, such as cp1252")
    add("--decimal", metavar="MARK", choices=[".", ","], help="its decimal mark")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--header-line", metavar="N", type=int, help="the line that holds the column names")
    return parser


def _options(arguments: Sequence[str] | None) -> dict[str, Any]:
    """Parse the options, and refuse what is wrong whatever the file holds."""
    parsed, unknown = _parser().parse_known_args(arguments)
    options = vars(parsed)
    if unknown:
        flags = [f"--{name.replace('_', '-')}" for name in options if name != "data"]
        nearest = get_close_matches(unknown[0], flags, n=1) if unknown[0].startswith("-") else []
        advice = f"Did you mean {nearest[0]}?" if nearest else "Lists take commas, as in a,b,c."
        _fail(f"{unknown[0]!r} is not an option. {advice} See `covregrf analyze --help`.", 2)
    if (count := options["n_permutations"]) is not None and count < _FEWEST_PERMUTATIONS:
        _fail(f"--n-permutations must be at least {_FEWEST_PERMUTATIONS}, not {count}.", 2)
    if (line := options["header_line"]) is not None and line < 1:
        _fail(f"--header-line counts from 1, so it cannot be {line}.", 2)
    if not (options["responses"] or "").strip(", "):
        _fail("The columns to study are required: --responses a,b,c names three.", 2)
    try:
        codecs.lookup(options["encoding"] or "utf-8")
    except LookupError:
        _fail(f"--encoding {options['encoding']} is unknown. Try utf-8 or cp1252.", 2)
    if (how := options["transform"]) is not None and not re.fullmatch("(log|rank)(:.+)?", how):
        _fail(f"--transform takes log or rank, or log:b,c for some responses, but not {how!r}.", 2)
    path = os.path.realpath(os.path.expanduser(options["data"]))
    if not os.path.exists(path) or os.path.isdir(path):
        _fail(f"There is no file {path!r}. Check the path.")
    return options


def _analyze(options: dict[str, Any]) -> Path:
    from covregrf._analyze import notebook, outputs

    n_permutations, out = options.pop("n_permutations"), options.pop("out")
    options = {k: v for k, v in options.items() if v is not None or k in _ALWAYS_SHOWN}
    path = Path(options["data"]).expanduser().resolve()
    options["data"] = str(path)
    stem = Path(path.stem).stem if path.suffix.lower() in _COMPRESSED else path.stem
    folder = Path(out or f"{stem}-report").expanduser().absolute()
    with outputs.replacing(folder, path, "report.ipynb") as new, contextlib.chdir(new):
        executed = notebook.run(options, n_permutations, lambda step: print(step, file=sys.stderr))
        (new / "report.ipynb").write_text(executed, encoding="utf-8")
    return folder / "report.html"


def _fail(message: str, status: int = 1) -> NoReturn:
    print("covregrf:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command; the default arguments are the process's own."""
    options = _options(arguments)
    if importlib.util.find_spec("nbformat") is None:
        _fail('The report needs more packages. Run: pip install "covregrf[report]"')
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # tidy up as for Ctrl-C
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            page = _analyze(options)
    except (ValueError, MemoryError) as error:
        _fail(as_flags(error) or "Out of memory. Use fewer rows or responses.")
    except OSError as error:
        where = f" {error.filename!r}" if error.filename else " a file"
        _fail(f"Cannot use{where}: {error.strerror}. Check it, or choose another --out folder.")
    except KeyboardInterrupt:
        _fail("Interrupted.", 130)
    finally:
        signal.signal(signal.SIGTERM, before)
    for each in caught:  # the page shows the others that matter
        if getattr(each.message, "cause", "") == "file kept":
            print(each.message, file=sys.stderr)
    encoding = sys.stdout.encoding or "utf-8"
    print(f"Open {page}".encode(encoding, "replace").decode(encoding))
