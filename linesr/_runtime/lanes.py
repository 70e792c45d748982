"""Single-precision numbers that a kernel computes with at once, as the processor's vector registers do.

LLVM vectorises only long loops, and the row of a blurred spot is about a dozen pixels. `Lanes` take +, - and *, with
each other and with numbers. Each function here says in NumPy what it does, and is followed by its machine code.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
WIDE_LANES = 64  # for filters along whole rows: each tap then feeds several registers, and none waits for its last sum
Lanes = np.ndarray  # as Python sees them
Function = TypeVar("Function", bound=Callable[..., Any])

_FLOAT, _INTEGER = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INTEGER, LANES)
_ROWS = types.float32[::1], types.int8[::1]  # what can be loaded
_FAST = ("contract",)
_EXP_DEGREE = 6  # of the series for an exponent within log(2) / 2 of 0, which is then exact in single precision
_LOWEST_EXPONENT = -40.0  # lower ones would soon give subnormal numbers, which are slow


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(f"Lanes({count})")
        self.count = count


_lanes, _wide_lanes = _LanesType(LANES), _LanesType(WIDE_LANES)
register_model(_LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(_FLOAT, kind.count))
)


def _compiled_as(emit: Callable[..., Any], *kinds: Any, result: Any = None) -> Callable[[Function], Function]:
    """Inside a kernel, the function is the code of `emit(builder, *arguments)`. A float arrives in all lanes.

    A kind that is a class admits all its types. By default, the result has the type of the first argument.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def convert(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Integer):
                return context.cast(builder, value, kind, types.intp)
            if isinstance(kind, types.Float):
                return _spread(builder, context.cast(builder, value, kind, types.float32), signature.return_type.count)
            return value

        code = emit(builder, *map(convert, signature.args, values))
        return context.get_dummy_value() if result == types.none else code

    def answer(*given: Any) -> Any:
        fits = all(
            isinstance(one, kind) if isinstance(kind, type) else one == kind
            for one, kind in zip(given, kinds, strict=True)
        )
        are_rows = all(one.copy(readonly=False) in _ROWS for one in given if isinstance(one, types.Array))
        are_alike = len({one for one in given if isinstance(one, _LanesType)}) <= 1
        return (result or given[0]) if fits and are_rows and are_alike else None

    def register(function: Function) -> Function:
        typers = lambda a: answer(a), lambda a, b: answer(a, b), lambda a, b, c: answer(a, b, c)  # Numba counts names
        type_callable(function)(lambda context: typers[len(kinds) - 1])
        lower_builtin(function, *kinds)(lower)
        return function

    return register


def _spread(builder: Any, value: Any, count: int) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INTEGER(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INTEGER, count)(None))


def _emit_arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, one, other: getattr(builder, instruction)(one, other, flags=_FAST)


_INSTRUCTIONS = {operator.add: "fadd", operator.iadd: "fadd", operator.sub: "fsub", operator.mul: "fmul"}
for _operator, _instruction in _INSTRUCTIONS.items():
    for _other in (_LanesType, types.Float):
        _compiled_as(_emit_arithmetic(_instruction), _LanesType, _other)(_operator)


@_compiled_as(lambda builder, value: value, types.Float, result=_lanes)
def spread(value: float) -> Lanes:
    return np.full(LANES, value, np.float32)


@_compiled_as(lambda builder, value: value, types.Float, result=_wide_lanes)
def spread_wide(value: float) -> Lanes:
    return np.full(WIDE_LANES, value, np.float32)


def _emit_ramp(builder: Any, start: Any) -> Any:
    return builder.fadd(start, _FLOATS(list(map(float, range(LANES)))))


@_compiled_as(_emit_ramp, types.Float, result=_lanes)
def ramp(start: float) -> Lanes:
    """start, start + 1, and so on."""
    return np.arange(LANES, dtype=np.float32) + np.float32(start)


def _emit_where(builder: Any, test: Any, lanes: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">=", test, test.type(None)), lanes, lanes.type(None))


@_compiled_as(_emit_where, _LanesType, _LanesType)
def unless_negative(test: Lanes, lanes: Lanes) -> Lanes:
    """The lanes, with 0 where `test` is negative."""
    return lanes * (test >= 0)


def _emit_magnitude(builder: Any, lanes: Any) -> Any:
    integers = ir.VectorType(_INTEGER, lanes.type.count)
    return builder.bitcast(builder.and_(builder.bitcast(lanes, integers), integers(2**31 - 1)), lanes.type)


@_compiled_as(_emit_magnitude, _LanesType)
def magnitude(lanes: Lanes) -> Lanes:
    return abs(lanes)


def _emit_total(builder: Any, lanes: Any) -> Any:
    for half in (8, 4, 2, 1):
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, _INTEGERS([k ^ half for k in range(LANES)])))
    return builder.fpext(builder.extract_element(lanes, _INTEGER(0)), ir.DoubleType())


@_compiled_as(_emit_total, _lanes, result=types.float64)
def total(lanes: Lanes) -> float:
    return float(lanes.sum())


def _emit_exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^n exp(x - n log 2). The power of two is written into a float's exponent bits."""
    lowest = _FLOATS(_LOWEST_EXPONENT)
    x = builder.select(builder.fcmp_ordered(">", x, lowest), x, lowest)
    n = builder.fptosi(builder.fsub(builder.fmul(x, _FLOATS(1 / math.log(2))), _FLOATS(0.5)), _INTEGERS)
    rest = builder.fsub(x, builder.fmul(builder.sitofp(n, _FLOATS), _FLOATS(math.log(2)), flags=_FAST), flags=_FAST)
    series = _FLOATS(1 / math.factorial(_EXP_DEGREE))
    for power in reversed(range(_EXP_DEGREE)):
        series = builder.fadd(builder.fmul(series, rest, flags=_FAST), _FLOATS(1 / math.factorial(power)), flags=_FAST)
    return builder.fmul(series, builder.bitcast(builder.shl(builder.add(n, _INTEGERS(127)), _INTEGERS(23)), _FLOATS))


@_compiled_as(_emit_exp, _lanes)
def exp(lanes: Lanes) -> Lanes:
    """Of exponents up to 0."""
    return np.exp(np.maximum(lanes, _LOWEST_EXPONENT))


def _emit_access(builder: Any, row: Any, start: Any, count: int, lanes: Any = None) -> Any:
    """Load, or store these lanes. Only at the end of the row are they masked, which some processors do slowly."""
    place, left = builder.gep(row.data, [start]), builder.sub(row.nitems, start)
    vector, floats = ir.VectorType(builder.load(place).type, count), ir.VectorType(_FLOAT, count)
    pointer, loaded = builder.bitcast(place, vector.as_pointer()), cgutils.alloca_once(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(count)), likely=True) as (whole, cut):
        with whole:
            if lanes is None:
                builder.store(builder.load(pointer, align=1), loaded)
            else:
                builder.store(lanes, pointer, align=1)
        with cut:
            limits = _spread(builder, builder.trunc(left, _INTEGER), count)
            masked = pointer, _INTEGER(1), builder.icmp_signed("<", limits.type(list(range(count))), limits)
            if lanes is None:
                builder.store(_call_masked(builder, "load", vector, vector, *masked, vector(None)), loaded)
            else:
                _call_masked(builder, "store", vector, ir.VoidType(), lanes, *masked)
    return builder.load(loaded) if vector == floats else builder.sitofp(builder.load(loaded), floats)


def _call_masked(builder: Any, access: str, vector: Any, result: Any, *arguments: Any) -> Any:
    name = f"llvm.masked.{access}.v{vector.count}{vector.element.intrinsic_name}.p0"
    return _call(builder, name, result, *arguments)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@_compiled_as(partial(_emit_access, count=LANES), types.Array, types.Integer, result=_lanes)
def load(row: np.ndarray, start: int) -> Lanes:
    """The values from `start` on, which must lie in the row, and 0 beyond its end."""
    return np.pad(row[start:], (0, LANES))[:LANES]


@_compiled_as(partial(_emit_access, count=WIDE_LANES), types.Array, types.Integer, result=_wide_lanes)
def load_wide(row: np.ndarray, start: int) -> Lanes:
    return np.pad(row[start:], (0, WIDE_LANES))[:WIDE_LANES]


def _emit_store(builder: Any, row: Any, start: Any, lanes: Any) -> Any:
    return _emit_access(builder, row, start, lanes.type.count, lanes)


@_compiled_as(_emit_store, types.Array, types.Integer, _LanesType, result=types.none)
def store(row: np.ndarray, start: int, lanes: Lanes) -> None:
    """From `start` on, which must lie in the row, as far as the row goes."""
    row[start : start + len(lanes)] = lanes[: len(row) - start]


def _emit_prefetch(builder: Any, row: Any, start: Any) -> None:
    place = builder.bitcast(builder.gep(row.data, [start]), ir.IntType(8).as_pointer())
    to_read, to_keep, as_data = _INTEGER(0), _INTEGER(3), _INTEGER(1)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), place, to_read, to_keep, as_data)


@_compiled_as(_emit_prefetch, types.Array, types.Integer, result=types.none)
def prefetch(row: np.ndarray, start: int) -> None:
    """Bring the values around `start` into the cache, without waiting for them. It may lie outside the row."""
