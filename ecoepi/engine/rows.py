"""Pointers to rows of lanes, and the calls by which the driver hands them to a kernel."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ecoepi.engine.lanes import F64, I32, U64, intrinsic

ROWS = types.CPointer(F64)
PREPARE = SLOPES = types.int64(ROWS, types.float64)
EVALUATE = types.int64(ROWS, ROWS, types.float64)
ADVANCE = types.int64(ROWS, ROWS, types.int64, types.int64, types.float64)


@intrinsic
def rows_from(typing: Any, rows: Any, first: Any) -> Any:
    """rows[first:]"""
    return rows(rows, types.int64), lambda context, builder, _, args: builder.gep(
        args[0], [args[1]]
    )


@intrinsic
def afresh(typing: Any, rows: Any) -> Any:
    """Return the same pointer, in a way that makes the compiler read its rows from memory again.

    Left to itself the compiler copies a loop's constants to the stack, and does not align the
    stack, so that every load straddles two cache lines. The aligned slot here makes it align the
    stack too.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = cgutils.alloca_once(builder, ir.IntType(8))
        slot.align = 64
        kind = ir.FunctionType(args[0].type, [args[0].type, slot.type])
        return builder.asm(kind, "", "=r,0,r", [args[0], slot], side_effect=True)

    return rows(rows), build


def _view(kind: Any) -> Any:
    """The same memory, as rows of another kind."""

    @intrinsic
    def view(typing: Any, rows: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(rows), build

    return view


as_words, as_numbers = _view(I32), _view(types.float64)


@intrinsic
def gather(typing: Any, rows: Any, index: Any) -> Any:
    """Read a different row in each lane: lane i of the result is lane i of `rows[index[i]]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = F64.vector(ir.Undefined)
        for lane in map(ir.IntType(32), range(F64.vector.count)):
            row = builder.gep(args[0], [builder.extract_element(args[1], lane)])
            place = builder.gep(builder.bitcast(row, ir.DoubleType().as_pointer()), [lane])
            result = builder.insert_element(result, builder.load(place), lane)
        return result

    return F64(rows, U64), build


def _caller(called: Any) -> Any:
    """Make a function that calls the compiled code at an address, with a tuple of arguments."""

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(ir.IntType(64), list(map(context.get_value_type, called.args)))
            function = builder.inttoptr(args[0], kind.as_pointer())
            return builder.call(function, cgutils.unpack_tuple(builder, args[1]))

        return types.int64(types.int64, types.Tuple(called.args)), build

    return call


call_prepare, call_advance = _caller(PREPARE), _caller(ADVANCE)
call_evaluate, call_slopes = _caller(EVALUATE), _caller(SLOPES)
