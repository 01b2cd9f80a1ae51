"""Three things that numba cannot say, in LLVM's generic instructions. The manual says what each is for."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

TILE = 8

# Rows so far apart exchange single items, then pairs, then halves. Each order is one AVX instruction.
_SHUFFLES = (
    (1, ((0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15))),
    (2, ((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))),
    (4, ((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))),
)
_ORDER = ir.VectorType(cgutils.int32_t, TILE)


def transpose_tile(source: Any, row: int, column: int, target: Any, target_row: int, target_column: int) -> None:
    """Copy a square of `TILE` rows from one contiguous matrix to another, transposed, by vector shuffles."""
    tile = source[row : row + TILE, column : column + TILE]
    target[target_row : target_row + TILE, target_column : target_column + TILE] = tile.T


def fused(a: float, b: float, c: float) -> float:
    """a b + c, in one instruction where the processor has it. Unlike `fastmath`, it rounds alike in every lane."""
    return a * b + c


def prefetch(array: Any, offset: int) -> None:
    """Start to bring the byte at this offset into the cache. An offset outside the array is harmless."""


@type_callable(transpose_tile)
def _type_transpose_tile(_: Any) -> Any:
    def result(source: Any, row: Any, column: Any, target: Any, target_row: Any, target_column: Any) -> Any:
        fits = source.dtype == target.dtype and all(a.ndim == 2 and a.layout == "C" for a in (source, target))
        return types.none(source, types.intp, types.intp, target, types.intp, types.intp) if fits else None

    return result


@lower_builtin(transpose_tile, types.Array, types.intp, types.intp, types.Array, types.intp, types.intp)
def _lower_transpose_tile(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), TILE)

    def addresses(first: int) -> list[Any]:
        kind, (matrix, row, column) = signature.args[first], values[first : first + 3]
        array = context.make_array(kind)(context, builder, matrix)
        corners = ([builder.add(row, row.type(k)), column] for k in range(TILE))
        starts = (cgutils.get_item_pointer(context, builder, kind, array, corner) for corner in corners)
        return [builder.bitcast(start, vector.as_pointer()) for start in starts]

    rows = [builder.load(address, align=1) for address in addresses(0)]
    for distance, orders in _SHUFFLES:
        for k in range(TILE):
            if not k & distance:
                a, b = rows[k], rows[k + distance]
                rows[k], rows[k + distance] = (builder.shuffle_vector(a, b, _ORDER(list(each))) for each in orders)
    rows = [rows[k] for k in (0, 2, 1, 3, 4, 6, 5, 7)]
    for row, address in zip(rows, addresses(3), strict=True):
        builder.store(row, address, align=1)
    return context.get_dummy_value()


@type_callable(fused)
def _type_fused(_: Any) -> Any:
    return lambda a, b, c: types.float64(types.float64, types.float64, types.float64)


@lower_builtin(fused, types.float64, types.float64, types.float64)
def _lower_fused(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f64"), values)


@type_callable(prefetch)
def _type_prefetch(_: Any) -> Any:
    return lambda array, offset: types.none(array, types.intp)


@lower_builtin(prefetch, types.Array, types.intp)
def _lower_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    address = builder.gep(builder.bitcast(start, cgutils.voidptr_t), [values[1]])
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    for_reading, second_level, data = map(cgutils.int32_t, (0, 2, 1))
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, for_reading, second_level, data])
    return context.get_dummy_value()
