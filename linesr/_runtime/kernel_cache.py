"""Numba's cache of compiled kernels on disk, made safe."""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


def guard_cache(compiled: Any, module: str, allocates: bool) -> None:
    """AttributeError if Numba's private cache is no longer built as expected."""
    compiled._cache = GuardedCache(compiled._cache, _fingerprint(module), allocates)


def empty_cache_of(compiled: Any) -> "GuardedCache | None":
    """The kernel's cache, if it has one and has yet to be compiled."""
    own = getattr(compiled, "_cache", None)
    if isinstance(own, GuardedCache) and not compiled.overloads:
        with suppress(Exception):
            return None if own._cache_file._load_index() else own
    return None


class GuardedCache:
    """The cache of one kernel.

    By itself it watches only the kernel's own file, so it would run old code after an update to one that the kernel
    calls. And it raises where a file is corrupt or the disk is full, although compiling in memory would do.
    """

    def __init__(self, inside: Any, fingerprint: int, allocates: bool) -> None:
        self._inside, self._load, self._save = inside, inside.load_overload, inside.save_overload
        self.before_loading: Callable[[], object] = lambda: None
        if not allocates:  # such a kernel needs none of Numba's runtime, which takes longer to import than a trace
            self._load = getattr(inside, "_load_overload", self._load)
        if not hasattr(inside._cache_file, "_source_stamp"):
            raise AttributeError("_source_stamp")
        inside._cache_file._source_stamp = fingerprint

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inside, name)

    def load_overload(self, *arguments: Any) -> Any:
        self.before_loading()
        try:
            return self._load(*arguments)
        except Exception:
            with suppress(Exception):
                self._inside.flush()  # else the same file would stop the new code from being saved
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._save(*arguments)


@cache
def _fingerprint(module: str) -> int:
    """A checksum of a module's source, and of all that it imports from linesr at its top level."""
    path = Path(__file__).parents[2].joinpath(*module.split("."))
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
    imported = re.findall(rb"^from (linesr\.[\w.]+) import", source, re.MULTILINE)
    return zlib.crc32(source + repr([_fingerprint(name.decode()) for name in imported]).encode())
