"""Refusing a run whose results cannot fit in memory."""

from contextlib import suppress
from pathlib import Path

_SURELY_FITS = 2**26
_SLAB_OVERHEAD = 700  # bytes of Python objects around a kept slab's arrays
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """The bytes that this process can still get, under a container's or a shell's limit too."""
    import psutil

    process = psutil.Process()
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit - process.memory_info().vms)
    return min(limits)


def check_fits(steps: int, unknowns: int, kept_slabs: float, samples_each: int) -> None:
    """Raise `ValueError` unless the kept slabs, and the samples of every slab, fit."""
    kept = kept_slabs * (8 * unknowns + _SLAB_OVERHEAD)
    needed = kept + 8 * steps * (2 * samples_each + 4)
    if needed > _SURELY_FITS and needed > (available := available_memory()):
        remedy = (
            'pass keep="last" or a few times to keep, and write the rest to disk with output='
            if needed - kept < available or kept > needed / 2
            else "take fewer steps or receivers"
        )
        raise ValueError(
            f"the results of {steps} slabs need {needed / 1e9:.3g} GB of memory, but "
            f"{available / 1e9:.3g} GB are available; {remedy}"
        )
