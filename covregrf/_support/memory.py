"""Refuse a job that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_ALWAYS_FITS = 50e6  # bytes not worth asking the system about


def _available() -> float:
    """Free bytes, within the limit of a container or cluster job where there is one."""
    free = [float(psutil.virtual_memory().available)]
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):  # SLURM limits the job, above the task's own group
            if not controllers:  # version 2
                free.append(_room(_CGROUPS / folder, "max", "current", ""))
            elif "memory" in controllers.split(","):
                place = _CGROUPS / controllers / folder
                free.append(_room(place, "limit_in_bytes", "usage_in_bytes", "total_"))
    return min(free)


def _room(group: Path, limit_file: str, usage_file: str, prefix: str) -> float:
    """A control group's limit, less what all its processes use and the kernel cannot take back."""
    limit, usage = (_read(group / f"memory.{name}") for name in (limit_file, usage_file))
    if not limit.isdigit():
        return float("inf")
    if not usage.isdigit():
        return int(limit) - psutil.Process().memory_info().rss
    counts = dict(line.split() for line in _read(group / "memory.stat").splitlines())
    cached = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return max(int(limit) - int(usage) + cached, 0)


def _read(file: Path) -> str:
    try:
        return file.read_text().strip()
    except OSError:
        return ""


def require_memory(n_bytes: float, advice: str) -> None:
    """Raise MemoryError, with the estimate and ``advice``, unless ``n_bytes`` are free."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (free := _available()):
        raise MemoryError(
            f"This job needs about {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"are free. {advice}"
        )
