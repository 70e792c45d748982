"""How linesr compiles its Numba kernels. All are serial and release the GIL, so that a pool's threads can run them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from linesr._runtime.kernel_cache import guard_cache
from linesr._runtime.pipelines import InnerCompiler, KernelCompiler, LeanCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}

# As `int`, which Numba would first have to compile. It also wraps a constant that one kernel passes to another, since
# Numba would compile the callee anew for each bare constant.
as_int = cast(Callable[[Any], int], np.int64)
as_double = cast(Callable[[Any], float], np.float64)  # inside a kernel, `float` would keep single precision


def kernel(function: Function) -> Function:
    """Compile a function, and keep its machine code on disk where that is possible."""
    return _cached(function, allocates=True, pipeline_class=KernelCompiler)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates no array, but fills those of its caller. It compiles and loads several times faster."""
    return _cached(function, allocates=False, pipeline_class=LeanCompiler, **_if_known(_nrt=False))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates no array.

    It does without reference counts, over which threads that share arrays would contend.
    """
    options: dict[str, Any] = _OPTIONS | _if_known(no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
    return cast(Function, numba.njit(pipeline_class=InnerCompiler, **options)(function))


def _cached(function: Function, allocates: bool, **options: Any) -> Function:
    options |= _OPTIONS | _if_known(no_cfunc_wrapper=True)
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
        guard_cache(compiled, function.__module__, allocates)
    except (RuntimeError, OSError, AttributeError):  # there is nowhere to write, or Numba's cache has been rebuilt
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)


def _if_known(**options: bool) -> dict[str, bool]:
    """Numba does not promise to keep these options. They only save time, so one that it has lost is left out."""
    known = getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}
