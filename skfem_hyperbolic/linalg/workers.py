"""Threads for independent solves."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def available_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> Any:
    return ThreadpoolController()


def _one_blas_thread() -> Any:
    # Finding the libraries takes as long as a small run, and is needless if they are held already.
    if all(os.environ.get(name) == "1" for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")):
        return nullcontext()
    return _blas().limit(limits=1, user_api="blas")


class Workers:
    """Runs independent jobs, on threads while `running` is entered."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool: ThreadPoolExecutor | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Start the threads. BLAS gets none of its own: on small blocks they only compete."""
        with _one_blas_thread(), ThreadPoolExecutor(self.threads) as pool:
            self._pool = pool if self.threads > 1 else None
            try:
                yield
            finally:
                self._pool = None

    def map(self, job: Callable[[Any], Any], items: Iterable[Any], worth: bool = True) -> list[Any]:
        """``job(item)`` for each item; `worth` is false for jobs too short to hand over."""
        return list((self._pool.map if self._pool and worth else map)(job, items))
