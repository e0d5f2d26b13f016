"""Rows and patches held in vector registers, by numba's and llvmlite's internals.

numba does not vectorise loops as short as the field's stencil, so the stencil is written with these types.
LLVM lowers them to whatever vectors the processor has. A missing internal name must fail on import, and not
when a kernel is compiled.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.base import BaseContext
from numba.core.cgutils import get_or_insert_function
from numba.core.cpu import CPUTargetOptions
from numba.extending import models, overload, register_model

from .layout import WIDTH

_USED_WHEN_COMPILING = (
    CPUTargetOptions._nrt, BaseContext.make_array, ir.Type.as_pointer, ir.IRBuilder.fma, ir.IRBuilder.shuffle_vector,
)  # fmt: skip

UNCOUNTED: dict[str, Any] = {"_nrt": False}
"""The options of a kernel that allocates nothing, and so need not count references."""

_INDEX = ir.IntType(32)

intrinsic: Any = extending.intrinsic
"""Callers leave out an intrinsic's first parameter, which a type checker cannot follow."""


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes({count})")

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType(), self.count)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


_ROW, _PATCH = _Lanes(WIDTH), _Lanes(WIDTH**2)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pointee: ir.Type) -> Any:
    array = signature.args[0]
    assert array.dtype == types.float32 and array.layout == "C"
    data = context.make_array(array)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), pointee.as_pointer())


def _pick(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    picked = list(lanes)
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(picked))(picked))


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = signature.return_type.vector
    return builder.load(_address(context, builder, signature, arguments, vector), align=4)


@intrinsic
def load_row(typing: Any, array: Any, start: Any) -> Any:
    """Return the 8 values from `start` on."""
    return _ROW(array, types.intp), _load


@intrinsic
def load_patch(typing: Any, array: Any, start: Any) -> Any:
    """Return the 64 values from `start` on."""
    return _PATCH(array, types.intp), _load


@intrinsic
def store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write a row or a patch from `start` on."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, lanes.vector), align=4)

    return types.void(array, types.intp, lanes), code


@intrinsic
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    """Ask for the value at `start` to be brought into the cache. Any index is harmless."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, keep_near, of_data = _INDEX(0), _INDEX(2), _INDEX(1)
        builder.call(function, [address, for_reading, keep_near, of_data])

    return types.void(array, types.intp), code


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """Return a row with `value` in every lane."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pick(builder, builder.insert_element(_ROW.vector(None), arguments[0], _INDEX(0)), [0] * WIDTH)

    return _ROW(types.float32), code


@intrinsic
def as_rows(typing: Any, row: Any) -> Any:
    """Return the patch whose every row is `row`."""
    return _PATCH(_ROW), lambda _, builder, __, given: _pick(builder, given[0], [*range(WIDTH)] * WIDTH)


@intrinsic
def as_columns(typing: Any, row: Any) -> Any:
    """Return the patch whose every column is `row`."""
    return _PATCH(_ROW), lambda _, builder, __, given: _pick(
        builder, given[0], sorted([*range(WIDTH)] * WIDTH)
    )


@intrinsic
def column_sums(typing: Any, patch: Any) -> Any:
    """Return the sum of a patch's rows."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = arguments[0]
        while (half := rows.type.count // 2) >= WIDTH:
            lower, upper = _pick(builder, rows, range(half)), _pick(builder, rows, range(half, 2 * half))
            rows = builder.fadd(lower, upper, flags=("contract", "reassoc"))
        return rows

    return _ROW(_PATCH), code


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, rounded once on every processor; fastmath would fuse them on some and not on others."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda _, builder, __, given: builder.fma(*given)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def lanewise(typing: Any, left: Any, right: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract", "reassoc"))

        return left(left, right), code

    @overload(operation)
    def select(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        alike = isinstance(left, _Lanes) and left == right
        return (lambda left, right: lanewise(left, right)) if alike else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
