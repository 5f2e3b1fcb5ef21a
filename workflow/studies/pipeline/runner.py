"""Run one notebook with papermill, in this environment's own kernel, and render it as HTML."""

import argparse
import hashlib
import json
import os
import resource
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from studies import ROOT
from studies.pipeline import provenance
from studies.pipeline.comparisons import as_page
from studies.pipeline.fingerprint import check_unchanged
from studies.pipeline.warm_up import ensure_compiled

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "LOKY_MAX_CPU_COUNT",
)
# Its author did not ask for this cell, so it must not make a notebook fail.
_VARIANTS = """\
from studies import notebooks, user_dgp

try:
    process = notebooks.load_dgp({name!r})
    user_dgp.plot_variants(user_dgp.compare_variants(process, sizes, replications, n_jobs))
except ValueError as error:
    print(f"Left out: {{error}}")"""


def _kernel_manager(scratch: Path) -> type[AsyncKernelManager]:
    class OwnKernel(AsyncKernelManager):
        def __init__(self, **kwargs: Any) -> None:
            super().__init__(**kwargs)
            # With no folders to search, "python3" can only mean the running interpreter.
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            self.connection_file = str(scratch / "kernel.json")
            if zmq.has("ipc"):  # kernels that start together race for TCP ports
                self.transport = "ipc"
                self.ip = str(scratch / "socket")

        async def _async_interrupt_kernel(self) -> None:
            """Do nothing: Jupyter interrupts an idle kernel to stop it, which logs an error."""

    return OwnKernel


def _complete(path: Path) -> Any:
    """Read a notebook. A DGP's that lacks the nodesize and aggregation section is given it."""
    notebook = nbformat.read(path, as_version=4)
    has_section = any("compare_variants" in cell.source for cell in notebook.cells)
    if path.parent.name == "dgps" and not has_section:
        notebook = nbformat.v4.upgrade(notebook)
        notebook.cells += [
            nbformat.v4.new_markdown_cell("## Nodesize and aggregation"),
            nbformat.v4.new_code_cell(_VARIANTS.format(name=path.stem)),
        ]
    return notebook


def _failed_cell(executed: Path, index: int) -> int:
    """Number a cell as its notebook does, without those that papermill put in."""
    cells = nbformat.read(executed, as_version=4).cells
    tags = [set(cell.metadata.get("tags", [])) for cell in cells]
    ran = [found for found in tags if "papermill-error-cell-tag" not in found]
    return sum("injected-parameters" not in found for found in ran[: index + 1])


def _execute(notebook: Path, executed: Path, parameters: dict[str, Any], threads: int) -> None:
    # A socket's path may hold only about 100 bytes.
    parent = None if len(tempfile.gettempdir()) < 60 else "/tmp"
    with tempfile.TemporaryDirectory(prefix="covregrf-", dir=parent) as folder:
        scratch = Path(folder)
        checkout = str(ROOT), str(ROOT / "workflow")
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(threads)))
        os.environ.update(
            COVREGRF_PROGRESS="0",
            IPYTHONDIR=folder,
            MPLBACKEND="module://matplotlib_inline.backend_inline",
            PYTHONPATH=os.pathsep.join(filter(None, [*checkout, os.environ.get("PYTHONPATH")])),
        )
        # Papermill reads braces in a path as a template, so it gets paths of ours.
        working = scratch / "notebook.ipynb"
        content = _complete(notebook)
        if notebook.parent.name == "comparisons":
            content, parameters = as_page(content, notebook.stem, parameters), {}
        nbformat.write(content, working)
        try:
            papermill.execute_notebook(
                working,
                working,
                parameters,
                kernel_name="python3",
                language="python",
                kernel_manager_class=_kernel_manager(scratch),
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=600,  # more jobs than cores start slowly
                iopub_timeout=120,
                stderr_file=sys.stderr,
            )
        finally:
            executed.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(working, executed)


def _usage() -> dict[str, float]:
    """Measure this process and its finished kernel. Snakemake's benchmarks only take samples."""
    usage = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    per_mb = 2**20 if sys.platform == "darwin" else 2**10
    return {
        "cpu_seconds": round(sum(part.ru_utime + part.ru_stime for part in usage), 2),
        "peak_mb": round(sum(part.ru_maxrss for part in usage) / per_mb),
    }


def _record(args: argparse.Namespace) -> Path:
    """Name this job's failure record. The shards of one study share all but the suffix."""
    group = hashlib.sha256(f"{args.notebook} {args.executed.parent}".encode()).hexdigest()[:12]
    return args.failures / f"{group}.{args.executed.stem}"


def _fail(args: argparse.Namespace, message: str) -> None:
    if args.executed.exists():
        message += f"\nSee {args.executed}."
    if args.failures:
        args.failures.mkdir(parents=True, exist_ok=True)
        _record(args).write_text(message, encoding="utf-8")
    sys.exit(message)


def _check_code(args: argparse.Namespace) -> None:
    try:
        if args.code:
            check_unchanged(args.code)
    except ValueError as error:
        args.executed.unlink(missing_ok=True)
        _fail(args, f"{args.notebook} was given up: {error}")


def main() -> None:
    """Run the notebook named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebook", type=Path)
    parser.add_argument("executed", type=Path, help="the notebook with its outputs, or its error")
    parser.add_argument(
        "--parameters", type=json.loads, action="append", default=[], help="JSON; may be repeated"
    )
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--html", type=Path, help="write a self-contained page here")
    parser.add_argument("--home", default="", help="the page's link to the front page")
    parser.add_argument("--preview", action="store_true", help="mark the page as a preview")
    parser.add_argument("--redraw", action="store_true", help="the run simulates nothing")
    parser.add_argument("--usage", type=Path, help="write the cost and provenance here, as JSON")
    parser.add_argument("--failures", type=Path, help="a folder in which to record a failure")
    parser.add_argument("--code", type=Path, help="fail if the code differs from this snapshot")
    args = parser.parse_args()

    if args.redraw:
        os.environ["COVREGRF_OFFLINE"] = "1"
    else:
        ensure_compiled()
    if args.failures:
        _record(args).unlink(missing_ok=True)  # of an earlier attempt
    parameters = {name: value for part in args.parameters for name, value in part.items()}
    origin = provenance.of_this_process() if args.usage else {}
    _check_code(args)
    try:
        _execute(args.notebook, args.executed, parameters, args.threads)
    except papermill.PapermillExecutionError as error:
        cell = _failed_cell(args.executed, error.cell_index)
        _fail(args, f"{args.notebook} failed in cell {cell}: {error.ename}: {error.evalue}")
    except Exception as error:  # an unreadable notebook, or a kernel that died
        _fail(args, f"{args.notebook} could not be run: {type(error).__name__}: {error}")
    _check_code(args)
    if args.html:
        from studies.pipeline.pages import render_notebook  # slow to import; shards skip it

        home = "../" * (args.notebook.parent.name == "comparisons") + args.home
        render_notebook(args.executed, args.html, home, args.preview, args.redraw)
    if args.usage:
        args.usage.write_text(json.dumps(_usage() | origin))


if __name__ == "__main__":
    main()
