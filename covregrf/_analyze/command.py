"""The `covregrf` command."""

import argparse
import contextlib
import importlib.util
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from covregrf import __version__
from covregrf._data.inputs import check_integer
from covregrf._support.notices import as_flags

_READING = ("encoding", "decimal", "sheet", "header_line")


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
    add("data", metavar="FILE", help="a CSV, TSV, xlsx, xls or ods file")
    add("--responses", metavar="A,B,C", required=True, help="the numeric columns to study")
    add("--covariates", metavar="X,Z", help="what they may change with (default: all the rest)")
    add("--groups", metavar="COLUMN", help="names the subject, if a subject has several rows")
    add("--weights", metavar="COLUMN", help="holds sampling weights")
    add("--out", metavar="FOLDER", help="where to write (default: my-report, for my.csv)")
    add("--n-permutations", metavar="N", type=int, default=500, help="of the published test (500)")
    add = analyze.add_argument_group("for a file that can be read in two ways").add_argument
    add("--encoding", metavar="NAME", help="its code page, such as cp1252")
    add("--decimal", metavar="MARK", choices=[".", ","], help="its decimal mark")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--header-line", metavar="N", type=int, help="the line that holds the column names")
    return parser


def _analyze(options: dict[str, Any]) -> Path:
    from covregrf._analyze import notebook, outputs
    from covregrf._analyze.table import Table

    n_permutations = check_integer("--n-permutations", options.pop("n_permutations"), 19)
    out = options.pop("out")
    options = {k: v for k, v in options.items() if v is not None or k not in _READING}
    table = Table(**options)  # so that a mistake is the only thing printed
    path = Path(options["data"]).expanduser().resolve()
    options |= {"data": str(path), "responses": list(table.Y)}
    folder = Path(out or f"{path.stem}-report").expanduser().absolute()
    with outputs.replacing(folder, path) as new, contextlib.chdir(new):
        executed = notebook.run(options, n_permutations, lambda step: print(step, file=sys.stderr))
        (new / "report.ipynb").write_text(executed, encoding="utf-8")
    return folder / "report.html"


def _fail(message: str, status: int = 1) -> NoReturn:
    print("covregrf:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command; the default arguments are the process's own."""
    options = vars(_parser().parse_args(arguments))
    if importlib.util.find_spec("nbformat") is None:
        _fail('The report needs more packages. Run: pip install "covregrf[report]"')
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # tidy up as for Ctrl-C
    try:
        with warnings.catch_warnings(action="ignore"):  # the page shows those that matter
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
    encoding = sys.stdout.encoding or "utf-8"
    print(f"Open {page}".encode(encoding, "replace").decode(encoding))
