"""A thread pool for kernels that release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Self

from threadpoolctl import ThreadpoolController

SLICES_PER_WORKER = 4  # enough to even out unequal slices, few enough that handing them out costs little

_default_workers: ContextVar[int | None] = ContextVar("default_workers", default=None)


def count_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def limited_to(workers: int) -> Iterator[None]:
    """Within this context, a pool that is given no size has this one."""
    token = _default_workers.set(workers)
    try:
        yield
    finally:
        _default_workers.reset(token)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the controller looks for libraries.

    return ThreadpoolController()


class Pool:
    """Threads that share a range of independent items. While a pool is open, BLAS is held to one thread.

    Small BLAS calls run many times slower when their own threads compete with the pool's. The limit holds for the whole
    process, and only the thread that set it may lift it, so it belongs to the first of the pools that are open.
    """

    _holds_blas = threading.Lock()

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or _default_workers.get() or count_cores()
        self._helpers = ThreadPoolExecutor(max(self.workers - 1, 1), thread_name_prefix="linesr")
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if Pool._holds_blas.acquire(blocking=False):
            self._cleanup.callback(Pool._holds_blas.release)
            self._cleanup.enter_context(_controller().limit(limits=1, user_api="blas"))
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            self._helpers.shutdown()

    def gather(self, function: Callable[..., Any], count: int, *args: Any, grain: int = 1) -> list[Any]:
        """As `run`, with the results of the slices in their order."""
        results: dict[int, Any] = {}
        self.run(lambda start, stop: results.update({start: function(start, stop, *args)}), count, grain=grain)
        return [results[start] for start in sorted(results)]

    def run(self, function: Callable[..., object], count: int, *args: Any, grain: int = 1) -> None:
        """Call `function(start, stop, *args)` on slices of `range(count)`, each of at least `grain` items."""
        parts = min(max(count // grain, 1), SLICES_PER_WORKER * self.workers) if self.workers > 1 else 1
        if parts > self.workers:
            parts -= parts % self.workers  # else one thread would wait for the odd slice
        remaining = deque(range(parts))

        def work(take: Callable[[], int]) -> None:
            while remaining:
                try:
                    part = take()
                except IndexError:  # another thread took the last
                    return
                function(part * count // parts, (part + 1) * count // parts, *args)

        # From opposite ends, so that in the next job a thread finds much of its part still in its own cache.
        helpers = [self._helpers.submit(work, remaining.pop) for _ in range(min(self.workers, parts) - 1)]
        work(remaining.popleft)
        for helper in helpers:
            if not helper.cancel():
                helper.result()
