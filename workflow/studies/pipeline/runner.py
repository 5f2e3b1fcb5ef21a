"""Run one notebook with papermill, in this environment's own kernel, and render it as HTML."""

import argparse
import json
import os
import resource
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from studies.pipeline import ROOT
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


def _execute(notebook: Path, executed: Path, parameters: dict[str, Any], threads: int) -> None:
    # A socket's path may hold only about 100 bytes.
    parent = None if len(tempfile.gettempdir()) < 60 else "/tmp"
    with tempfile.TemporaryDirectory(prefix="covregrf-", dir=parent) as folder:
        scratch = Path(folder)
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(threads)))
        os.environ.update(
            COVREGRF_PROGRESS="0",
            IPYTHONDIR=folder,
            MPLBACKEND="module://matplotlib_inline.backend_inline",
            PYTHONPATH=os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
        )
        # Papermill reads braces in a path as a template, so it gets paths of ours.
        working = shutil.copyfile(notebook, scratch / "notebook.ipynb")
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
    parser.add_argument("--usage", type=Path, help="write CPU time and peak memory here, as JSON")
    args = parser.parse_args()

    ensure_compiled()
    parameters = {name: value for part in args.parameters for name, value in part.items()}
    try:
        _execute(args.notebook, args.executed, parameters, args.threads)
    except papermill.PapermillExecutionError as error:
        sys.exit(f"{args.notebook} failed: {error.ename}: {error.evalue}\nSee {args.executed}.")
    if args.html:
        from studies.pipeline.pages import render_notebook  # slow to import; shards skip it

        render_notebook(args.executed, args.html, args.home)
    if args.usage:
        args.usage.write_text(json.dumps(_usage()))


if __name__ == "__main__":
    main()
