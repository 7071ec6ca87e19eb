"""Arithmetic on several days at once, in the processor's vector registers.

A table is (rows, LANES), with a lane for each day. In a kernel, a row is a single value that takes
`+`, `-`, `<<`, `>>`, `&` and `|`. LLVM does not vectorise loops this short by itself, so each
function has its vector code beside the NumPy that it stands for. No index is checked.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model
from numpy.typing import NDArray

LANES = 16

Row = NDArray[np.int32]
Table = NDArray[np.int32]
Function = TypeVar("Function", bound=Callable[..., object])

_NUMBER = ir.IntType(32)
_VECTOR = ir.VectorType(_NUMBER, LANES)


class _RowType(types.Type):
    pass


_ROW, _TABLE, _WHOLE = _RowType("clinic_day.Row"), types.int32[:, ::1], types.int64
register_model(_RowType)(partial(models.PrimitiveModel, be_type=_VECTOR))


def _compiled_as(signature: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """`emit` takes LLVM's builder and the arguments, with a table as a pointer to its rows."""

    def lower(context: Any, code: Any, _: Any, arguments: Any) -> Any:
        def rows(table: Any) -> Any:
            data = context.make_array(_TABLE)(context, code, table).data
            return code.bitcast(data, _VECTOR.as_pointer())

        pairs = zip(signature.args, arguments, strict=True)
        return emit(code, *(rows(value) if kind == _TABLE else value for kind, value in pairs))

    def register(function: Function) -> Function:
        template = type("OnRows", (ConcreteTemplate,), {"key": function, "cases": [signature]})
        infer_global(function, types.Function(template))  # type: ignore[no-untyped-call]
        lower_builtin(function, *signature.args)(lower)  # type: ignore[no-untyped-call]
        return function

    return register


def _emit_same(code: Any, value: Any) -> Any:
    first = code.insert_element(_VECTOR(None), code.trunc(value, _NUMBER), _NUMBER(0))
    return code.shuffle_vector(first, first, _VECTOR(None))


def _emit_load(code: Any, table: Any, row: Any) -> Any:
    return code.load(code.gep(table, [row]), align=4)


def _emit_store(code: Any, table: Any, row: Any, values: Any) -> None:
    code.store(values, code.gep(table, [row]), align=4)


def _emit_least(code: Any, one: Any, other: Any) -> Any:
    return code.select(code.icmp_signed("<", one, other), one, other)


def _emit_most(code: Any, one: Any, other: Any) -> Any:
    return code.select(code.icmp_signed(">", one, other), one, other)


def _emit_gather(code: Any, table: Any, rows: Any) -> Any:
    values = _VECTOR(None)
    for lane, cell in _cells(code, table, rows):
        values = code.insert_element(values, code.load(cell), lane)
    return values


def _emit_scatter(code: Any, table: Any, rows: Any, values: Any) -> None:
    for lane, cell in _cells(code, table, rows):
        code.store(code.extract_element(values, lane), cell)


def _cells(code: Any, table: Any, rows: Any) -> list[tuple[Any, Any]]:
    """Each lane, and the address of its cell in its own row."""
    numbers = code.bitcast(table, _NUMBER.as_pointer())
    offsets = code.add(code.mul(rows, _VECTOR([LANES] * LANES)), _VECTOR(list(range(LANES))))
    return [
        (lane, code.gep(numbers, [code.zext(code.extract_element(offsets, lane), ir.IntType(64))]))
        for lane in map(_NUMBER, range(LANES))
    ]


@_compiled_as(_ROW(_WHOLE), _emit_same)
def same(value: int) -> Row:
    return np.full(LANES, value, np.int32)


@_compiled_as(_ROW(_TABLE, _WHOLE), _emit_load)
def load(table: Table, row: int) -> Row:
    return np.array(table[row])


@_compiled_as(types.void(_TABLE, _WHOLE, _ROW), _emit_store)
def store(table: Table, row: int, values: Row) -> None:
    table[row] = values


@_compiled_as(_ROW(_ROW, _ROW), _emit_least)
def least(one: Row, other: Row) -> Row:
    return np.minimum(one, other)


@_compiled_as(_ROW(_ROW, _ROW), _emit_most)
def most(one: Row, other: Row) -> Row:
    return np.maximum(one, other)


@_compiled_as(_ROW(_TABLE, _ROW), _emit_gather)
def gather(table: Table, rows: Row) -> Row:
    return table[rows, np.arange(LANES)]


@_compiled_as(types.void(_TABLE, _ROW, _ROW), _emit_scatter)
def scatter(table: Table, rows: Row, values: Row) -> None:
    table[rows, np.arange(LANES)] = values


for _operator, _instruction in (
    (operator.add, ir.IRBuilder.add),
    (operator.sub, ir.IRBuilder.sub),
    (operator.lshift, ir.IRBuilder.shl),
    (operator.rshift, ir.IRBuilder.ashr),
    (operator.and_, ir.IRBuilder.and_),
    (operator.or_, ir.IRBuilder.or_),
):
    _compiled_as(_ROW(_ROW, _ROW), _instruction)(_operator)
