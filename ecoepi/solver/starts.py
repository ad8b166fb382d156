"""What the driver is given to start from: a block's first rows for each point, and the seeds."""

import functools
from collections.abc import Sequence

import numpy as np

from ecoepi.expressions.tree import INFINITY, Node, evaluate, number
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.means import share_of
from ecoepi.model.processes import rates_between
from ecoepi.solver import layout as L
from ecoepi.solver.invariants import MANTISSA_BITS, RARE, WAKING_BITS, ZERO
from ecoepi.structure.cohorts import closure, cohorts
from ecoepi.structure.forcing import ON_A_STEP

INCREMENT, AREA, BRIDGE, PASSAGE, CHANCE = range(5)  # the purposes of random numbers


class StartingRows:
    """Builds the initial values of a block's first rows. `rows` is over (point, row)."""

    def __init__(self, dynamics: Dynamics, points: np.ndarray, sections: L.Sections) -> None:
        self.dynamics, self.points, self.sections = dynamics, points, sections
        self.rows = np.zeros((len(points), sections.jacobian_row))
        self.rows[:, sections.parameters_row : sections.switched_row] = points[:, dynamics.states :]

    def __setitem__(self, name: str, values: np.ndarray | float) -> None:
        self.rows[:, L.row_of(name)] = values

    def of_states(self, name: str, count: int) -> np.ndarray:
        return self.rows[:, L.row_of(name, 0) :: L.STATE_ROWS][:, :count]

    def _value(self, node: Node | None) -> np.ndarray:
        known = evaluate(node, self.dynamics.constants(self.points)) if node else np.nan
        return np.broadcast_to(known, len(self.points))

    def set_states(self, threshold: float | Sequence[float], rarity: np.ndarray) -> None:
        n, species, field = self.dynamics.states, self.dynamics.species, self.of_states
        x, held, counts = self.points[:, :species].copy(), rarity > 0, self.dynamics.counts
        x[:, counts] = x[:, counts].round()
        mantissa, exponent = np.frexp(x)
        ordinary = (x >= 2.0**-MANTISSA_BITS) & (x < 2.0**MANTISSA_BITS)
        field("mantissa", n)[:] = self.points[:, :n]
        field("mantissa", species)[:] = np.where(x == 0, 1.0, np.where(ordinary, x, mantissa))
        field("exponent", species)[:] = np.where(x == 0, ZERO, exponent * ~ordinary) + rarity * RARE
        crossing = np.where(held | (x < np.asarray(threshold)), 0, L.WATCHED)
        field("level", species)[:] = threshold
        field("crossing", n)[:] = L.WATCHED
        field("crossing", species)[:] = np.where((x == 0) & ~held, L.UNBORN, crossing)
        # A rare species that has been at 0 is woken by any other rare one.
        waking = WAKING_BITS + held * (rarity.max(axis=1, keepdims=True) + 0.5) * RARE
        field("waking", species)[:] = field("least_waking", species)[:] = waking
        for l, delay in enumerate(self.dynamics.delays):
            for name in ("mantissa", "exponent"):
                self.rows[:, L.row_of(name, n + l)] = self.rows[:, L.row_of(name, delay.state)]

    def set_watch(self) -> None:
        self.rows[:, L.WatchRows(self.dynamics.watch, self.sections.watch_row).times] = np.inf

    def set_totals(self, weights: np.ndarray) -> None:
        """Set the weights of the conserved totals, given over (point, total, state)."""
        n = self.dynamics.states
        first = self.sections.totals_row + L.TOTAL_ROWS + L.field_names(L.Member).index("weight")
        for k in range(weights.shape[1]):
            row = first + k * (L.TOTAL_ROWS + n * L.MEMBER_ROWS)
            self.rows[:, row :: L.MEMBER_ROWS][:, :n] = weights[:, k]

    def set_pulses(self, dt: float) -> None:
        first = self.sections.times_row
        for k, jump in enumerate(self.dynamics.jumps):
            for name, node in (("every", jump.every), ("first", jump.first)) if jump.every else ():
                self.rows[:, self.sections.clock_row(name, k)] = self._value(node) / dt
            if jump.times:
                times = np.sort([self._value(node) for node in (*jump.times, INFINITY)], axis=0)
                self.rows[:, first : first + len(times)] = times.T / dt
                self.rows[:, self.sections.clock_row("every", k)] = np.inf
                self.rows[:, self.sections.clock_row("listed", k)] = first
                first += len(times)

    def set_cohorts(self, dt: float, rarity: np.ndarray) -> None:
        """A rare cohort stands for any few invaders, so it is closed whatever the start is."""
        for c, cohort in enumerate(cohorts(self.dynamics)):
            is_closed, until = closure(self.dynamics, cohort, self.points)
            is_rare = rarity[:, cohort.state] > 0
            fields = {
                "duration": self._value(cohort.duration) / dt,
                "mortality": self._value(cohort.mortality) * dt,
                "census": self._value(cohort.lag) / dt + 1,
                "closed_until": np.where(is_rare, np.inf, np.where(is_closed, until / dt, 0)),
            }
            for row, name in enumerate(L.field_names(L.Cohort), c * L.COHORT_ROWS):
                self.rows[:, self.sections.cohorts_row + row] = fields[name]

    def set_delays(self, dt: float, steps: int) -> int:
        """Set each delay in steps, and return how many steps of the past must be kept."""
        lags = np.minimum(self.dynamics.lags(self.points) / dt, steps + 2)
        lags = np.where(np.abs(lags - lags.round()) < ON_A_STEP, lags.round(), lags)
        self.rows[:, self.sections.lags_row : self.sections.times_row] = lags
        self["ring"] = ring = 1 << int(np.ceil(lags.max(initial=0))).bit_length()
        return ring

    def _switched(self, regime: int) -> np.ndarray:
        chain, jumps = self.dynamics.chain, self.dynamics.cases[regime].jumps
        nodes = [*(chain.meanings(regime).values() if chain else ())]
        values = np.array([*map(self._value, [*nodes, *(u for j in jumps for u in j.log_means)])])
        return np.where(np.isfinite(values), values, np.nan).T.reshape(len(self.points), -1)

    def set_regimes(self) -> None:
        sections, chain = self.sections, self.dynamics.chain
        if not chain:
            self.rows[:, sections.switched_row : sections.totals_row] = self._switched(0)
            return
        self["regime"] = self._value(chain.start) - 1
        rates = rates_between(chain, self.dynamics.constants(self.points))
        for r in range(len(chain)):
            so_far = np.broadcast_to(rates[..., r, :].cumsum(axis=-1), (len(self.rows), len(chain)))
            chances = so_far / np.maximum(so_far[:, -1:], np.finfo(float).tiny)
            table = np.hstack([chances, self._switched(r)])
            first = sections.regime_row("leaving", r, len(chain))
            self.rows[:, first] = so_far[:, -1]
            self.rows[:, first + L.REGIME_ROWS :][:, : table.shape[1]] = table


@functools.lru_cache(64)
def jump_table(dynamics: Dynamics) -> np.ndarray:
    """The array for `Job.jump_table`, over (jump, `layout.JUMP_COLUMNS`).

    A state that a jump changes counts as shifted, unless it is a species that is only multiplied.
    """

    def bits(flags: Sequence[bool]) -> int:
        return sum(flag << place for place, flag in enumerate(flags))

    rows = []
    for jump in dynamics.jumps:
        changed = [effect != number(0) for effect in jump.effects]
        scaled = [
            j < dynamics.species and share_of(effect, f"x{j}", [f"x{j}"]) is not None
            for j, effect in enumerate(jump.effects)
        ]
        normal = [mark.law == "normal" for mark in jump.marks]
        rows.append([bits(changed), bits(changed) & ~bits(scaled), len(normal), bits(normal)])
    return np.array(rows, np.int64).reshape(-1, len(L.JUMP_COLUMNS))


def seeds(dynamics: Dynamics, seed: int, purposes: Sequence[int], paths: range) -> np.ndarray:
    """The array for `Job.seeds`, over (row, path).

    Its rows are each channel's 256 bits of state, each noise's key for the bridge, the bits of each
    species' `luck`, and the key of all other draws.

    Philox is a keyed bijection of (path, noise, purpose), so streams start at unrelated places
    in xoshiro's period of 2^256, and no two overlap in practice.
    """

    def words(which: int, purpose: int) -> np.ndarray:
        generator = np.random.Philox(key=seed, counter=[paths.start, which, purpose, 0])
        return generator.random_raw((len(paths), 4)).T

    noises = range(dynamics.noises)
    rows = [row for purpose in purposes for k in noises for row in words(k, purpose)]
    rows += [words(k, BRIDGE)[0] for k in noises]
    for j in range(dynamics.species):
        uniform = ((words(j, PASSAGE)[0] >> np.uint64(12)) + 0.5) * 2.0**-52
        rows.append((1 / uniform).view(np.uint64))
    return np.ascontiguousarray([*rows, words(0, CHANCE)[0]], np.uint64)
