"""Sixteen single-precision numbers that a kernel computes with at once, as the processor's vector registers do.

LLVM vectorises only long loops, and the row of a blurred spot is about a dozen pixels. `Lanes` take +, - and *, with
each other and with numbers. Each function here says in NumPy what it does, and is followed by its machine code.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = np.ndarray  # as Python sees them
Function = TypeVar("Function", bound=Callable[..., Any])

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_ROWS = types.float32[::1], types.int8[::1]  # what can be loaded
_FAST = ("contract",)
_EXP_DEGREE = 6  # of the series for an exponent within log(2) / 2 of 0, which is then exact in single precision
_LOWEST_EXPONENT = -40.0  # lower ones would soon give subnormal numbers, which are slow


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _compiled_as(emit: Callable[..., Any], *kinds: Any, result: Any = _lanes) -> Callable[[Function], Function]:
    """Inside a kernel, the function is the code of `emit(builder, *arguments)`. A float arrives in all lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def convert(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Integer):
                return context.cast(builder, value, kind, types.intp)
            return value if kind == _lanes else _spread(builder, context.cast(builder, value, kind, types.float32))

        code = emit(builder, *map(convert, signature.args, values))
        return context.get_dummy_value() if result == types.none else code

    def answer(*given: Any) -> Any:
        fits = all(isinstance(one, kind) for one, kind in zip(given, kinds, strict=True))
        return (
            result
            if fits and all(one.copy(readonly=False) in _ROWS for one in given if isinstance(one, types.Array))
            else None
        )

    def register(function: Function) -> Function:
        typers = lambda a: answer(a), lambda a, b: answer(a, b), lambda a, b, c: answer(a, b, c)  # Numba counts names
        type_callable(function)(lambda context: typers[len(kinds) - 1])
        lower_builtin(function, *kinds)(lower)
        return function

    return register


def _spread(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, _INTEGERS(None))


for _operators, _instruction in (
    ((operator.add, operator.iadd), "fadd"),
    ((operator.sub,), "fsub"),
    ((operator.mul,), "fmul"),
):
    for _operator in _operators:
        for _other in (_LanesType, types.Float):
            _compiled_as(lambda b, x, y, name=_instruction: getattr(b, name)(x, y, flags=_FAST), _LanesType, _other)(
                _operator
            )


@_compiled_as(lambda builder, value: value, types.Float)
def spread(value: float) -> Lanes:
    return np.full(LANES, value, np.float32)


@_compiled_as(lambda builder, start: builder.fadd(start, _FLOATS(list(map(float, range(LANES))))), types.Float)
def ramp(start: float) -> Lanes:
    """start, start + 1, and so on."""
    return np.arange(LANES, dtype=np.float32) + np.float32(start)


def _emit_where(builder: Any, test: Any, lanes: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">=", test, _FLOATS(None)), lanes, _FLOATS(None))


@_compiled_as(_emit_where, _LanesType, _LanesType)
def unless_negative(test: Lanes, lanes: Lanes) -> Lanes:
    """The lanes, with 0 where `test` is negative."""
    return lanes * (test >= 0)


def _emit_magnitude(builder: Any, lanes: Any) -> Any:
    return builder.bitcast(builder.and_(builder.bitcast(lanes, _INTEGERS), _INTEGERS(2**31 - 1)), _FLOATS)


@_compiled_as(_emit_magnitude, _LanesType)
def magnitude(lanes: Lanes) -> Lanes:
    return abs(lanes)


def _emit_total(builder: Any, lanes: Any) -> Any:
    for half in (8, 4, 2, 1):
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, _INTEGERS([k ^ half for k in range(LANES)])))
    return builder.fpext(builder.extract_element(lanes, ir.IntType(32)(0)), ir.DoubleType())


@_compiled_as(_emit_total, _LanesType, result=types.float64)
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


@_compiled_as(_emit_exp, _LanesType)
def exp(lanes: Lanes) -> Lanes:
    """Of exponents up to 0."""
    return np.exp(np.maximum(lanes, _LOWEST_EXPONENT))


def _emit_access(builder: Any, row: Any, start: Any, lanes: Any = None) -> Any:
    """Load, or store these lanes. Only at the end of the row are they masked, which some processors do slowly."""
    place, left = builder.gep(row.data, [start]), builder.sub(row.nitems, start)
    vector = ir.VectorType(builder.load(place).type, LANES)
    pointer, loaded = builder.bitcast(place, vector.as_pointer()), cgutils.alloca_once(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), likely=True) as (whole, partial):
        with whole:
            if lanes is None:
                builder.store(builder.load(pointer, align=1), loaded)
            else:
                builder.store(lanes, pointer, align=1)
        with partial:
            count = _spread(builder, builder.trunc(left, _INTEGERS.element))
            masked = pointer, _INTEGERS.element(1), builder.icmp_signed("<", _INTEGERS(list(range(LANES))), count)
            if lanes is None:
                builder.store(_call_masked(builder, "load", vector, vector, *masked, vector(None)), loaded)
            else:
                _call_masked(builder, "store", vector, ir.VoidType(), lanes, *masked)
    return builder.load(loaded) if vector == _FLOATS else builder.sitofp(builder.load(loaded), _FLOATS)


def _call_masked(builder: Any, access: str, vector: Any, result: Any, *arguments: Any) -> Any:
    name = f"llvm.masked.{access}.v{LANES}{vector.element.intrinsic_name}.p0"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@_compiled_as(_emit_access, types.Array, types.Integer)
def load(row: np.ndarray, start: int) -> Lanes:
    """The values from `start` on, which must lie in the row, and 0 beyond its end."""
    return np.pad(row[start : start + LANES], (0, max(start + LANES - len(row), 0)))


@_compiled_as(_emit_access, types.Array, types.Integer, _LanesType, result=types.none)
def store(row: np.ndarray, start: int, lanes: Lanes) -> None:
    """From `start` on, which must lie in the row, as far as the row goes."""
    row[start : start + LANES] = lanes[: len(row) - start]
