"""Let compiled code use the fields of `layout.py` by name, as in `state(block, j).mantissa`.

To numba each class is a pointer, and each field is a value at a fixed distance from it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model

from ecoepi.solver import layout
from ecoepi.solver.layout import (
    BLOCK_ROWS,
    CLOCK_ROWS,
    COHORT_ROWS,
    LANES,
    MEMBER_ROWS,
    REGIME_ROWS,
    STATE_ROWS,
    TOTAL_ROWS,
    Block,
    Clock,
    Cohort,
    Job,
    Lanes,
    Member,
    Regime,
    Rows,
    State,
    Total,
)
from ecoepi.solver.simd.assembly import inline, intrinsic
from ecoepi.solver.simd.lanes import F64, ROWS, U64, rows_from

KINDS = {
    int: types.int64,
    float: types.float64,
    layout.Lanes: F64,
    layout.Rows: ROWS,
    layout.Streams: types.CPointer(U64),
    layout.Reals: types.CPointer(types.float64),
    layout.Wholes: types.CPointer(types.int64),
}


class FieldsType(types.Type):
    def __init__(self, described: type, field_bytes: int, prefix: str = "") -> None:
        self.kinds = {name: KINDS[kind] for name, kind in described.__annotations__.items()}
        self.field_bytes = field_bytes
        super().__init__(name=prefix + described.__name__)

    def pointer(self, context: Any, builder: Any, start: Any, name: str) -> Any:
        distance = ir.IntType(64)(list(self.kinds).index(name) * self.field_bytes)
        kind = context.get_value_type(self.kinds[name])
        return builder.bitcast(builder.gep(start, [distance]), kind.as_pointer())


@register_model(FieldsType)
class FieldsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: FieldsType) -> None:
        super().__init__(manager, kind, ir.IntType(8).as_pointer())


@infer_getattr
class FieldTypes(AttributeTemplate):
    key = FieldsType

    def generic_resolve(self, kind: FieldsType, name: str) -> Any:  # type: ignore[override]
        return kind.kinds.get(name)


@lower_getattr_generic(FieldsType)
def _read(context: Any, builder: Any, kind: FieldsType, start: Any, name: str) -> Any:
    return builder.load(kind.pointer(context, builder, start, name))


@lower_setattr_generic(FieldsType)
def _write(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, args[1], given, kind.kinds[name])
    builder.store(value, kind.pointer(context, builder, args[0], name))


JOB, PLAIN_JOB = FieldsType(Job, 8), FieldsType(Job, 8, "Plain")


def _seen_as(kind: Any) -> Any:
    @intrinsic
    def convert(typing: Any, pointer: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(kind))

        return kind(pointer), build

    return convert


rows_of = _seen_as(ROWS)
as_block, _as_state, _as_total, _as_member, _as_clock, _as_regime, _as_cohort = (
    _seen_as(FieldsType(kind, 8 * LANES))
    for kind in (Block, State, Total, Member, Clock, Regime, Cohort)
)


@inline
def section(block: Block, first: int) -> Rows:
    """The block's rows from `first` on."""
    return rows_from(rows_of(block), first)


@inline
def state(block: Block, j: int) -> State:
    return _as_state(section(block, BLOCK_ROWS + j * STATE_ROWS))


@inline
def total(block: Block, first: int, states: int, k: int) -> Total:
    return _as_total(section(block, first + k * (TOTAL_ROWS + states * MEMBER_ROWS)))


@inline
def member(kept: Total, j: int) -> Member:
    return _as_member(rows_from(rows_of(kept), TOTAL_ROWS + j * MEMBER_ROWS))


@inline
def clock_at(block: Block, first: int, k: int) -> Clock:
    return _as_clock(section(block, first + k * CLOCK_ROWS))


@inline
def clock(job: Job, block: Block, k: int) -> Clock:
    return clock_at(block, job.clocks_row, k)


@inline
def cohort(job: Job, block: Block, c: int) -> Cohort:
    return _as_cohort(section(block, job.cohorts_row + c * COHORT_ROWS))


@inline
def regime(job: Job, block: Block, r: int) -> Regime:
    each = REGIME_ROWS + job.regimes + job.switched
    return _as_regime(section(block, job.regimes_row + r * each))


@inline
def is_rough(job: Job, j: int) -> bool:
    return job.rough >> j & 1 == 1


@inline
def set_time(job: Job, block: Block, phase: Lanes) -> None:
    """Set the block's time to `phase`, which is a share of the present step."""
    block.phase, block.time = phase, (phase + job.step) * job.dt
