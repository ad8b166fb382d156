"""The Markov chain of the regimes. A change of regime changes only a lane's constants."""

from ecoepi.engine.draws import REGIME, exponential, key_for, uniform
from ecoepi.engine.fields import regime, rows_of, section
from ecoepi.engine.interpreter import output, run_tape
from ecoepi.engine.lanes import any_lane, full, inline, keep_small, optional, separate, where
from ecoepi.engine.layout import REGIME_ROWS, Block, Job, Lanes, Rows
from ecoepi.engine.rows import call_prepare, rows_from


@inline
def _chances(job: Job, block: Block, r: int) -> Rows:
    return rows_from(rows_of(regime(job, block, r)), REGIME_ROWS)


@inline
def _table(job: Job, block: Block, r: int) -> Rows:
    return section(block, job.tables_row + 2 * r * int(job.switching[0]))


@separate
def find_coefficients(job: Job, block: Block) -> None:
    keep_small()
    tape, coefficients = job.coefficient_tape, section(block, job.coefficients_row)
    run_tape(job, block, tape, job.no_noise, 1)
    for i in range(int(tape[1])):
        coefficients[2 * i], coefficients[2 * i + 1] = output(job, tape, i)


@inline
def _take_values(job: Job, block: Block, r: int, lanes: Lanes) -> None:
    own, present = rows_from(_chances(job, block, r), job.regimes), section(block, job.switched_row)
    for i in range(job.switched):
        present[i] = where(lanes, own[i], present[i])


@separate
def _enter(job: Job, block: Block, lanes: Lanes, key: Lanes) -> None:
    """Enter `Block.regime` at the time `Block.regime_due`, and draw the time at which it ends."""
    keep_small()
    stay, coefficients = exponential(key, 0) / job.dt, section(block, job.coefficients_row)
    for r in range(job.regimes):
        own, table = lanes & (block.regime == r), _table(job, block, r)
        if not any_lane(own):
            continue
        _take_values(job, block, r, own)
        for i in range(2 * int(job.switching[0])):
            row = 2 * int(job.switching[1 + (i >> 1)]) + (i & 1)
            coefficients[row] = where(own, table[i], coefficients[row])
        ends = block.regime_due + stay / regime(job, block, r).leaving
        block.regime_due = where(own, ends, block.regime_due)


@optional
def start_regimes(job: Job, block: Block) -> None:
    keep_small()
    everywhere, coefficients = full(0.0) == 0.0, section(block, job.coefficients_row)
    for r in range(job.regimes):
        _take_values(job, block, r, everywhere)
        find_coefficients(job, block)
        for i in range(2 * int(job.switching[0])):
            _table(job, block, r)[i] = coefficients[2 * int(job.switching[1 + (i >> 1)]) + (i & 1)]
    block.regime_due = full(0.0)
    _enter(job, block, everywhere, key_for(job, REGIME, 0, block.regimes_seen))


@optional
def count_time(job: Job, block: Block, lanes: Lanes, now: Lanes) -> None:
    keep_small()
    for r in range(job.regimes):
        own = regime(job, block, r)
        own.time = own.time + where(lanes & (block.regime == r), now - block.regime_since, 0.0)
    block.regime_since = where(lanes, now, block.regime_since)


@separate
def change_regime(job: Job, block: Block, lanes: Lanes) -> None:
    keep_small()
    count_time(job, block, lanes, block.regime_due)
    block.regimes_seen = block.regimes_seen + where(lanes, 1.0, 0.0)
    key = key_for(job, REGIME, 0, block.regimes_seen)
    draw, following = uniform(key, 1), full(0.0)
    for r in range(job.regimes):
        own = lanes & (block.regime == r)
        if any_lane(own):
            for other in range(job.regimes - 1):
                following = following + where(
                    own & (draw > _chances(job, block, r)[other]), 1.0, 0.0
                )
    block.regime = where(lanes, following, block.regime)
    block.unexamined = where(lanes, 1.0, block.unexamined)
    _enter(job, block, lanes, key)
    call_prepare(job.renew, (rows_of(block), job.dt))
