"""Name the machine, for results that depend on it."""

import platform
import re
from pathlib import Path


def cpu_name() -> str:
    """Return the processor's model, or its architecture where the system does not tell."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"^model name\s*: (.+)", info.read_text(), re.M) if info.exists() else None
    return model[1].strip() if model else platform.processor() or platform.machine()
