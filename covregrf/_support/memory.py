"""Refuse a job that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_ALWAYS_FITS = 50e6  # bytes not worth asking the system about


def _available() -> float:
    """Free bytes, within the limit of a container or cluster job where there is one."""
    limits = [float(psutil.virtual_memory().available)]
    membership = Path("/proc/self/cgroup")
    if membership.exists():
        group = Path(membership.read_text().strip().rpartition(":")[2].lstrip("/"))
        files = [_CGROUPS / folder / "memory.max" for folder in (group, *group.parents)]
        for file in (*files, _CGROUPS / "memory" / "memory.limit_in_bytes"):
            if file.exists() and (limit := file.read_text().strip()).isdigit():
                limits.append(int(limit) - psutil.Process().memory_info().rss)
    return min(limits)


def require_memory(n_bytes: float, advice: str) -> None:
    """Raise MemoryError, with the estimate and ``advice``, unless ``n_bytes`` are free."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (free := _available()):
        raise MemoryError(
            f"This job needs about {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"are free. {advice}"
        )
