"""The cores that this process may use, and threads to share work among them."""

import contextlib
import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

_MOST_THREADS = 16  # Beyond these, the work that one thread must do alone is all that is left.
_TERMS_PER_THREAD = 400_000  # Fewer do not repay the handing over.


def _quota() -> float:
    """A container's, in cores, by either version of Linux's control groups."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split())
            return quota / period if quota > 0 else math.inf
    return math.inf


@functools.cache
def _allowed() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(min(cores, _quota(), _MOST_THREADS)), 1)


def usable_cores() -> int:
    """OMP_NUM_THREADS lowers it. Our workers and Dask's set that to 1."""
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(wanted), _allowed()), 1) if wanted.isdecimal() else _allowed()


def threads_for(terms: float) -> int:
    """For work of so many complex multiplications."""
    return max(min(int(terms // _TERMS_PER_THREAD), usable_cores()), 1)


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """By process, as a fork inherits no threads."""
    return ThreadPoolExecutor(_allowed(), "scenario-sim")


def side_by_side(work: Callable[[int], None], parts: int) -> None:
    """Calls `work` with each part's number, the first on this thread."""
    others = [_helpers(os.getpid()).submit(work, part) for part in range(1, parts)]
    try:
        work(0)
    finally:
        wait(others)
    for each in others:
        each.result()


def in_slices(work: Callable[[slice], None], count: int, terms: float) -> None:
    """Shares `count` independent items among as many cores as their `terms`, in all, keep busy."""
    parts = threads_for(terms)
    side_by_side(lambda part: work(slice(count * part // parts, count * (part + 1) // parts)), parts)
