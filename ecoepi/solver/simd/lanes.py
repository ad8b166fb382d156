"""A numba type for LANES numbers at once, which is an LLVM vector, and pointers to rows of them.

Code written on it is vectorised by construction, whatever the model, and each lane's arithmetic
is the same IEEE operations whatever its neighbours hold. Nothing is fused or reordered unless it
is written with `fma`.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ecoepi.solver.layout import LANES
from ecoepi.solver.simd.assembly import inline, intrinsic


class LanesType(types.Type):
    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar = scalar
        self.vector = ir.VectorType(element, LANES)
        self.real = isinstance(scalar, types.Float)
        super().__init__(name=f"lanes_{scalar}")


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


F64, F32 = LanesType(types.float64, ir.DoubleType()), LanesType(types.float32, ir.FloatType())
U64, I32 = LanesType(types.uint64, ir.IntType(64)), LanesType(types.int32, ir.IntType(32))
MASK = LanesType(types.boolean, ir.IntType(1))


def _common(*kinds: Any) -> Any:
    """The one lanes type among some operands, or None. Scalars are converted to it."""
    vectors = {kind for kind in kinds if isinstance(kind, LanesType)}
    return vectors.pop() if len(vectors) == 1 else None


def _spread(context: Any, builder: Any, kind: LanesType, kinds: Any, values: Any) -> list[Any]:
    def spread(given: Any, value: Any) -> Any:
        if given == kind:
            return value
        value = context.cast(builder, value, given, kind.scalar)
        first = builder.insert_element(kind.vector(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, I32.vector(None))

    return list(map(spread, kinds, values))


def _binary(op: Callable[..., Any], real: str, whole: str, compares: bool = False) -> None:
    @type_callable(op)
    def infer(context: Any) -> Any:
        return lambda a, b: _common(a, b) and (MASK if compares else _common(a, b))

    @lower_builtin(op, LanesType, LanesType)
    @lower_builtin(op, LanesType, types.Number)
    @lower_builtin(op, types.Number, LanesType)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _common(*signature.args)
        a, b = _spread(context, builder, kind, signature.args, args)
        if compares:
            return builder.fcmp_ordered(real, a, b)
        if op is operator.rshift and kind.scalar.signed:
            return builder.ashr(a, b)
        return getattr(builder, real if kind.real else whole)(a, b)


for _op, _real, _whole in (
    (operator.add, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", "mul"),
    (operator.truediv, "fdiv", ""),
    (operator.and_, "", "and_"),
    (operator.or_, "", "or_"),
    (operator.xor, "", "xor"),
    (operator.lshift, "", "shl"),
    (operator.rshift, "", "lshr"),
):
    _binary(_op, _real, _whole)
for _op, _sign in (
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.gt, ">"),
    (operator.ge, ">="),
    (operator.eq, "=="),
):
    _binary(_op, _sign, "", compares=True)


def _call_llvm(builder: Any, name: str, args: list[Any]) -> Any:
    vector = args[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(vector, [vector] * len(args)),
        f"llvm.{name}.v{LANES}{vector.element.intrinsic_name}",
    )
    return builder.call(function, args)


def _unary(op: Callable[..., Any], build: Callable[[Any, Any], Any]) -> None:
    type_callable(op)(lambda context: lambda a: _common(a))
    lower_builtin(op, LanesType)(lambda context, builder, signature, args: build(builder, args[0]))


_unary(operator.neg, lambda builder, a: builder.fneg(a))
_unary(operator.invert, lambda builder, a: builder.not_(a))
_unary(abs, lambda builder, a: _call_llvm(builder, "fabs", [a]))


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return x(x), lambda context, builder, signature, args: _call_llvm(builder, "sqrt", list(args))


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a*b + c, rounded only once on any CPU that has a fused multiply-add."""
    kind = _common(a, b, c)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, "fmuladd", _spread(context, builder, kind, (a, b, c), args))

    return kind(a, b, c), build


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    kind = _common(a, b) or F64

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], *_spread(context, builder, kind, (a, b), args[1:]))

    return kind(mask, a, b), build


@intrinsic
def full(typing: Any, value: Any) -> Any:
    """A float in every lane."""
    return F64(value), lambda context, builder, _, args: _spread(
        context, builder, F64, [value], args
    )[0]


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether the mask holds anywhere. The compiler is told that it seldom does."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        packed = ir.IntType(LANES)
        found = builder.icmp_unsigned("!=", builder.bitcast(args[0], packed), packed(0))
        kind = ir.FunctionType(found.type, [found.type] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [found, found.type(0)])

    return types.boolean(mask), build


def _conversion(table: dict[LanesType, tuple[str, LanesType]]) -> Any:
    @intrinsic
    def convert(typing: Any, x: Any) -> Any:
        instruction, kind = table[x]

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], kind.vector)

        return kind(x), build

    return convert


to_bits = _conversion({F64: ("bitcast", U64), F32: ("bitcast", I32)})
from_bits = _conversion({U64: ("bitcast", F64), I32: ("bitcast", F32)})
to_single = _conversion({I32: ("sitofp", F32), F64: ("fptrunc", F32)})
to_double = _conversion({I32: ("sitofp", F64), F32: ("fpext", F64)})


@intrinsic
def keep_small(typing: Any) -> Any:
    """Keep a `separate` function's loops from being unrolled, which is slow to compile."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), build


def _splitter(places: Sequence[int]) -> Any:
    """Make a function that gives the high and the low 32 bits of the lanes at `places`.

    It assumes a little-endian CPU.
    """

    @intrinsic
    def split(typing: Any, bits: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            both = builder.bitcast(args[0], ir.VectorType(ir.IntType(32), 2 * LANES))
            orders = (I32.vector([2 * place + half for place in places]) for half in (1, 0))
            words = [builder.shuffle_vector(both, both, order) for order in orders]
            return context.make_tuple(builder, signature.return_type, words)

        return types.UniTuple(I32, 2)(bits), build

    return split


def stream_place(lane: int) -> int:
    """Where a lane's random stream is kept. In this order x86 splits the words most cheaply."""
    return lane // 4 * 2 + lane % 2 + lane // 2 % 2 * LANES // 2


split_words = _splitter(range(LANES))
split_streams = _splitter(list(map(stream_place, range(LANES))))


@intrinsic
def counting_from(typing: Any, first: Any) -> Any:
    """Lanes that hold first, first + 1, and so on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (start,) = _spread(context, builder, F64, [first], args)
        return builder.fadd(start, F64.vector([float(lane) for lane in range(LANES)]))

    return F64(first), build


@intrinsic
def first_lane(typing: Any, x: Any) -> Any:
    return x.scalar(x), lambda context, builder, _, args: builder.extract_element(
        args[0], ir.IntType(32)(0)
    )


@intrinsic
def in_lane(typing: Any, x: Any, lane: Any) -> Any:
    return x.scalar(x, types.int64), lambda context, builder, _, args: builder.extract_element(
        *args
    )


@inline
def is_uniform(x: Any) -> Any:
    return not any_lane(~(x == first_lane(x)))


ROWS = types.CPointer(F64)
PREPARE = JACOBIAN = types.int64(ROWS, types.float64)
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


def caller(called: Any) -> Any:
    """Make a function that calls the compiled code at an address, with a tuple of arguments."""

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(ir.IntType(64), list(map(context.get_value_type, called.args)))
            function = builder.inttoptr(args[0], kind.as_pointer())
            return builder.call(function, cgutils.unpack_tuple(builder, args[1]))

        return types.int64(types.int64, types.Tuple(called.args)), build

    return call


call_prepare, call_advance = caller(PREPARE), caller(ADVANCE)
call_evaluate, call_jacobian = caller(EVALUATE), caller(JACOBIAN)
