"""A whole row of a matrix as one value, which compiled code keeps in vector registers.

A loop over a short row spends more on testing lengths and overlaps than on arithmetic. An array that is a field of
a record has its shape in its type, so its rows need no loop: `put_row(M, i, get_row(M, i) - k * row)`. Rows add,
subtract and multiply, with each other or with a float, element by element, and so round as the loop would. From
Python, a row is a NumPy array.
"""

import copy
import inspect
import math
import operator
from typing import Any, TypeVar, get_args

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from bandit_gym._compute.blocks import LANES, allocate

Row = Any
_Item = TypeVar("_Item")

_PER_CACHE_LINE = 8


def padded(width: int) -> int:
    """The next width at which every row of a matrix starts on a cache line."""
    return -(-width // _PER_CACHE_LINE) * _PER_CACHE_LINE


def record_type(**shapes: tuple[int, ...]) -> np.dtype:
    """A record of floats in which each field starts on a cache line."""
    ends = np.cumsum([8 * padded(math.prod(shape)) for shape in shapes.values()]).tolist()
    formats = [(np.float64, shape) for shape in shapes.values()]
    layout: Any = {"names": list(shapes), "formats": formats, "offsets": [0, *ends[:-1]], "itemsize": ends[-1]}
    return np.dtype(layout, align=True)


class RowRecord:
    """A subclass declares a `record_type`, each field with its shape: `M: Annotated[Floats, "states", "width"]`.

    A size may be a name, whose value `dtype` is given.
    """

    @classmethod
    def dtype(cls, **sizes: int) -> np.dtype:
        declared = {name: kind for base in cls.__mro__ for name, kind in inspect.get_annotations(base).items()}
        shapes = {name: get_args(kind)[1:] for name, kind in declared.items()}
        return record_type(**{name: tuple(int(sizes.get(n) or n) for n in shape) for name, shape in shapes.items()})


def new_records(kind: np.dtype, size: int) -> Any:
    """Zeroed records, the first of which starts on a cache line."""
    return allocate(kind, size * LANES)


def get_row(field: Any, *index: int) -> Row:
    """`get_row(vector)`, or `get_row(matrix, i)` for its row i ≥ 0."""
    return field[index].copy()


def put_row(field: Any, *index_and_row: Any) -> None:
    """`put_row(vector, row)`, or `put_row(matrix, i, row)`."""
    field[index_and_row[:-1]] = index_and_row[-1]


def local_copy(record: _Item) -> _Item:
    """A copy on the caller's stack, gone when that returns: scratch that no other thread shares."""
    return copy.copy(record)


def keep_rolled() -> None:
    """In a loop's body, stops the compiler from unrolling that loop: long runs of rows take seconds to compile."""


class _RowType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Row({width})")
        self.vector = ir.VectorType(ir.DoubleType(), width)


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _RowType) -> None:
        super().__init__(manager, row, row.vector)


def _row_type(field: Any, index: Any) -> _RowType | None:
    """None, which numba reports as a typing error, unless this names one row of floats in a record."""
    fits = isinstance(field, types.NestedArray) and field.dtype == types.float64 and field.ndim == len(index) + 1
    return _RowType(field.shape[-1]) if fits and all(isinstance(i, types.Integer) for i in index) else None


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of the row that a field and any index name."""
    field, width = kinds[0], context.get_constant(types.intp, kinds[0].shape[-1])
    start = context.make_array(field)(context, builder, values[0]).data
    if len(kinds) > 1:
        start = builder.gep(start, [builder.mul(context.cast(builder, values[1], kinds[1], types.intp), width)])
    return builder.bitcast(start, _RowType(field.shape[-1]).vector.as_pointer())


@type_callable(get_row)
def _type_get_row(_: Any) -> Any:
    return lambda field, i=None: _row_type(field, [] if i is None else [i])


@lower_builtin(get_row, types.NestedArray)
@lower_builtin(get_row, types.NestedArray, types.Integer)
def _lower_get_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args, values), align=8)


@type_callable(put_row)
def _type_put_row(_: Any) -> Any:
    def result(field: Any, second: Any, third: Any = None) -> Any:
        index, row = ([], second) if third is None else ([second], third)
        return types.none if row == _row_type(field, index) else None

    return result


@lower_builtin(put_row, types.NestedArray, _RowType)
@lower_builtin(put_row, types.NestedArray, types.Integer, _RowType)
def _lower_put_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[-1], _address(context, builder, signature.args[:-1], values), align=8)
    return context.get_dummy_value()


@type_callable(local_copy)
def _type_local_copy(_: Any) -> Any:
    return lambda record: record if isinstance(record, types.Record) else None


@lower_builtin(local_copy, types.Record)
def _lower_local_copy(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    record = signature.return_type
    with builder.goto_entry_block():  # numba's `alloca_once` would zero it byte by byte, which compiles for seconds
        local = builder.alloca(context.get_data_type(record))
    local.align = 8 * _PER_CACHE_LINE
    cgutils.raw_memcpy(builder, local, values[0], context.get_constant(types.intp, record.size), 1)
    return local


@type_callable(keep_rolled)
def _type_keep_rolled(_: Any) -> Any:
    return lambda: types.none


@lower_builtin(keep_rolled)
def _lower_keep_rolled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    nothing = builder.module.declare_intrinsic("llvm.sideeffect", fnty=ir.FunctionType(ir.VoidType(), []))
    set.add(builder.call(nothing, []).attributes, "noduplicate")  # llvmlite's own `add` knows it for functions only
    return context.get_dummy_value()


def _define_arithmetic(operations: tuple[Any, ...], instruction: str) -> None:
    def result(a: Any, b: Any) -> Any:
        row, other = (a, b) if isinstance(a, _RowType) else (b, a)
        return row if isinstance(row, _RowType) and other in (row, types.float64) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = signature.return_type.vector
        rows = [value if value.type == vector else _repeated(builder, value, vector) for value in values]
        return getattr(builder, instruction)(*rows)

    for operation in operations:
        type_callable(operation)(lambda _: result)
        for kinds in ((_RowType, _RowType), (_RowType, types.Float), (types.Float, _RowType)):
            lower_builtin(operation, *kinds)(lower)


def _repeated(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, vector.count)(None))


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul,), "fmul")
