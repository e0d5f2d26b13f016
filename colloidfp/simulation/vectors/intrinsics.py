"""Rows and lanes held in vector registers, by numba's and llvmlite's internals.

numba does not vectorise loops as short as the field's stencil or 16 lanes, so they are written with these types.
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

from .layout import LANES, WIDTH

_USED_WHEN_COMPILING = (
    CPUTargetOptions._nrt, BaseContext.make_array, ir.Type.as_pointer, ir.IRBuilder.fma, ir.IRBuilder.shuffle_vector,
    BaseContext.cast, BaseContext.make_tuple, CPUTargetOptions.no_cpython_wrapper, CPUTargetOptions.no_cfunc_wrapper,
)  # fmt: skip

UNCOUNTED: dict[str, Any] = {"_nrt": False}
"""The options of a kernel that allocates nothing, and so need not count references."""
UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
"""Those of a function that only kernels may call. Without a wrapper for Python it compiles sooner."""
COUNTED: dict[str, Any] = {"_nrt": True}
"""Those of a function that allocates, and would otherwise take them from such a caller."""

_INDEX = ir.IntType(32)
# Three ways to interleave two rows, whose lanes are numbered 0 to 7 and 8 to 15.
_SINGLY, _IN_PAIRS, _IN_HALVES = (
    (0, 8, 1, 9, 4, 12, 5, 13),
    (0, 1, 8, 9, 4, 5, 12, 13),
    (0, 1, 2, 3, 8, 9, 10, 11),
)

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


_ROW, _EACH = _Lanes(WIDTH), _Lanes(LANES)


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
def store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write a row from `start` on."""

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
def row_sums(typing: Any, array: Any, start: Any) -> Any:
    """Return the sum of each of the 8 rows from `start` on."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _address(context, builder, signature, arguments, _ROW.vector)
        rows = [builder.load(builder.gep(first, [_INDEX(row)]), align=4) for row in range(WIDTH)]
        # Sums of neighbours would compile to horizontal additions, which are slower than these shuffles.
        for lanes, apart in (_SINGLY, 2), (_IN_PAIRS, 2), (_IN_HALVES, 4):
            rows = [
                builder.fadd(_merge(builder, a, b, lanes), _merge(builder, a, b, (k + apart for k in lanes)))
                for a, b in zip(rows[::2], rows[1::2], strict=True)
            ]
        return rows[0]

    return _ROW(array, types.intp), code


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, rounded once on every processor; fastmath would fuse them on some and not on others."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda _, builder, __, given: builder.fma(*given)


def _as_lanes(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Pass lanes on as they are, and put a number in every lane."""

    def spread_out(number: Any, kind: Any) -> Any:
        single = context.cast(builder, number, kind, types.float32)
        return _pick(builder, builder.insert_element(_EACH.vector(None), single, _INDEX(0)), [0] * LANES)

    return [
        value if isinstance(kind, _Lanes) else spread_out(value, kind)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _field(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    fields = builder.extract_value(
        context.make_array(signature.args[0])(context, builder, arguments[0]).shape, 1
    )
    start = builder.mul(builder.add(builder.mul(arguments[1], fields), arguments[2]), fields.type(LANES))
    return _address(context, builder, signature, (arguments[0], start), _EACH.vector)


@intrinsic
def get(typing: Any, array: Any, item: Any, field: Any) -> Any:
    """Return ``array[item, field]``, of an array of shape (items, fields, 16)."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_field(context, builder, signature, arguments), align=4)

    return _EACH(array, types.intp, types.intp), code


@intrinsic
def put(typing: Any, array: Any, item: Any, field: Any, lanes: Any) -> Any:
    """Write ``array[item, field]``."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _field(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, types.intp, _EACH), code


@intrinsic
def every(typing: Any, value: Any) -> Any:
    """Return `value` in every lane."""
    return _EACH(value), lambda context, builder, kinds, given: _as_lanes(
        context, builder, kinds.args, given
    )[0]


@intrinsic
def root(typing: Any, lanes: Any) -> Any:
    """Return the square roots."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_EACH.vector, [_EACH.vector])
        return builder.call(get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), arguments)

    return _EACH(_EACH), code


@intrinsic
def choose(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes where left < right, and `otherwise` in the rest. All but `left` may be numbers."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _as_lanes(context, builder, signature.args, arguments)
        return builder.select(builder.fcmp_ordered("<", *lanes[:2]), *lanes[2:])

    return _EACH(left, right, then, otherwise), code


@intrinsic
def below(typing: Any, left: Any, right: Any) -> Any:
    """Return the integer whose bit k says whether left < right in lane k. One of them may be a number."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        less = builder.fcmp_ordered("<", *_as_lanes(context, builder, signature.args, arguments))
        return builder.zext(builder.bitcast(less, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(left, right), code


def _merge(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    picked = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(picked))(picked))


def _columns(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose eight rows of four, by shuffles that stay within each half of a register, which are the cheap ones."""
    a, b, c, d = (_merge(builder, rows[k], rows[k + 4], range(8)) for k in range(4))
    columns = []
    for interleaved in _SINGLY, [k + 2 for k in _SINGLY]:
        ab, cd = _merge(builder, a, b, interleaved), _merge(builder, c, d, interleaved)
        columns += [_merge(builder, ab, cd, (k + skip for k in _IN_PAIRS)) for skip in (0, 2)]
    return columns


@intrinsic
def look_up(typing: Any, table: Any, rows: Any, item: Any) -> Any:
    """Return the four columns of a table at the 16 row numbers ``rows[item]``, which are uint32."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, found = arguments[2].type, []
        numbers = context.make_array(rows)(context, builder, arguments[1]).data
        numbers = builder.gep(numbers, [builder.mul(arguments[2], whole(LANES))])
        for lane in range(LANES):
            row = builder.zext(builder.load(builder.gep(numbers, [whole(lane)])), whole)
            place = arguments[0], builder.mul(row, whole(4))
            found.append(
                builder.load(_address(context, builder, signature, place, _Lanes(4).vector), align=4)
            )
        halves = zip(_columns(builder, found[:8]), _columns(builder, found[8:]), strict=True)
        columns = [_merge(builder, low, high, range(LANES)) for low, high in halves]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_EACH, 4)(table, rows, types.intp), code


@intrinsic
def put_whole(typing: Any, rows: Any, item: Any, lanes: Any) -> Any:
    """Write ``rows[item]``, which is uint32, rounding down."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind, numbers = (
            ir.VectorType(_INDEX, LANES),
            context.make_array(rows)(context, builder, arguments[0]).data,
        )
        place = builder.gep(numbers, [builder.mul(arguments[1], arguments[1].type(LANES))])
        builder.store(builder.fptosi(arguments[2], kind), builder.bitcast(place, kind.as_pointer()), align=4)

    return types.void(rows, types.intp, _EACH), code


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def lanewise(typing: Any, left: Any, right: Any) -> Any:
        kind = left if isinstance(left, _Lanes) else right

        def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(
                *_as_lanes(context, builder, signature.args, arguments), flags=("contract",)
            )

        return kind(left, right), code

    @overload(operation)
    def select(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        alike = isinstance(left, _Lanes) and left == right
        mixed = _EACH in (left, right) and any(isinstance(one, types.Number) for one in (left, right))
        return (lambda left, right: lanewise(left, right)) if alike or mixed else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
