"""Compiling a kernel in a second process, while this one compiles and runs those that it needs first.

Numba compiles one function at a time, whatever the threads. The other process only fills the cache on disk, so if it
fails, the kernel is compiled here as usual.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import numba

from linesr._runtime.child_process import start_python
from linesr._runtime.kernel_cache import empty_cache_of

LONGEST_WAIT = 120  # seconds


@contextmanager
def compiling_ahead(kernel: Any, example: Callable[[], object], workers: int) -> Iterator[None]:
    """`example` is a function of a module that calls the kernel with the usual types of arguments."""
    with ExitStack() as cleanup:
        cache = empty_cache_of(kernel) if workers > 1 and _can_start_python() else None
        if cache and (process := _start(example)):
            cleanup.callback(process.wait)
            cleanup.callback(process.kill)  # Numba writes its files whole or not at all
            cache.before_loading = lambda: _wait_for(process)
        yield


def _can_start_python() -> bool:
    """In a frozen or an embedded Python, the executable is the application itself."""
    return Path(sys.executable or "").name.lower().startswith("python") and not getattr(sys, "frozen", False)


def _start(example: Callable[[], object]) -> subprocess.Popen[bytes] | None:
    code = f"from {example.__module__} import {example.__name__} as example; example()"
    silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    try:
        return start_python(code, {"NUMBA_CACHE_DIR": cast(Any, numba.core.config).CACHE_DIR}, **silent)
    except OSError:
        return None


def _wait_for(process: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(LONGEST_WAIT)
