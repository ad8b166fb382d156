"""The runs for claims about a law or about the extremes of paths, which no average decides.

Paths start from each stable state of a community, and from far below and far above. Each start, in
each half of the window, gives an estimate, and the interval holds them all. So paths that have yet
to mix, or to forget their start, widen it. Twice the change at twice the step is added.

*Samples* are states over (start, half, path, time, state).
"""

from typing import Any

import numpy as np

from ecoepi.ensemble.estimates import student
from ecoepi.expressions.tree import Node, evaluate, names
from ecoepi.model.model import LAW
from ecoepi.persistence.community_run import CommunityRun
from ecoepi.persistence.effort import confirming
from ecoepi.persistence.error_budget import CHANCE
from ecoepi.persistence.observation import GOLDEN
from ecoepi.persistence.refinement import Refinement
from ecoepi.persistence.stable_states import spread_starts
from ecoepi.solver.integrate import integrate
from ecoepi.structure.influence import freely_moved, is_regular, strict_sign, upstream
from ecoepi.theorems.asymptotics import Average
from ecoepi.theorems.extremes import Extremes
from ecoepi.theorems.laws import claimed_law
from ecoepi.theorems.verdicts import NEAR_MISS, Judge

TIMES = 512
LAW_PATHS, EXTREME_PATHS = 32, 8  # from each start
APART = (0.05, 20.0)  # the further starts, as multiples of the averages
LEVELS = np.array([0.005, 0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99, 0.995])
AT_REST = 1e-4  # an expression that varies by less than this share of its size has a limit
Estimate = tuple[float, float, float]  # a value, and the ends of its interval
UNKNOWN: Estimate = (np.nan, np.nan, np.nan)


class Sampling:
    """Estimates law(state, formula), as a Kolmogorov distance, or limsup(expression, bound).

    `average` has the estimates, over (point, slot).
    """

    def __init__(
        self, refinement: Refinement, efforts: np.ndarray, judge: Judge, node: Node
    ) -> None:
        self.refinement, self.judge, self.node = refinement, judge, node
        self.efforts, self.tries = efforts.copy(), np.zeros(efforts.shape, int)
        self.efforts["paths"] = LAW_PATHS if node.op == LAW else EXTREME_PATHS
        self.average = Average(*np.full((4, *efforts.shape), np.nan))

    def improve(self, wanted: np.ndarray) -> bool:
        """Run some communities, or twice the paths twice as long. Returns whether any could be."""
        plan = self.refinement.plan
        wanted = wanted & (self.tries <= (1 if plan.thrifty else plan.settle))
        self.efforts["steps"] += (again := wanted & (self.tries > 0))
        self.efforts["paths"] <<= again
        self.efforts["noise"] += wanted
        self.tries += wanted
        self._run(wanted, self.efforts, CHANCE)
        return bool(wanted.any())

    def confirm(self, wanted: np.ndarray, chance: float) -> None:
        self._run(wanted & (self.tries > 0), confirming(self.efforts), min(chance, CHANCE))

    @np.errstate(all="ignore")
    def _run(self, wanted: np.ndarray, efforts: np.ndarray, chance: float) -> None:
        for i, slot in np.argwhere(wanted).tolist():
            run = self.refinement.plan.community_run(efforts[i, slot].item())
            known = {name: values[i] for name, values in self.judge.values.items()}
            found = UNKNOWN
            if samples := self._samples(run, i, slot):
                if self.node.op == LAW:
                    found = self._distance(*samples, known, chance)
                else:
                    found = self._limit_superior(*samples, known, i, slot)
            for part, value in zip(self.average, found, strict=False):
                part[i, slot] = value

    def _samples(
        self, run: CommunityRun, i: int, slot: int
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Those at the step and at twice the step. A further start may be no possible state, as a
        share above 1 is not, so it is left out if paths from it fail."""
        evidence, dynamics = self.judge.evidence, run.stepper.dynamics
        n, own = dynamics.states, self.refinement.starts[i, slot]
        own = own[~np.isnan(own[:, 0])]
        rows = np.column_stack([own, np.tile(evidence.points[i, n:], (len(own), 1))])
        rare = evidence.absent[i, [slot], : dynamics.species]
        sizes = np.abs(evidence.records["level"][i, [slot]])
        sizes = np.where(sizes > 0, sizes, np.abs(own[:1]))
        rows = np.vstack([rows, spread_starts(dynamics, rows[:1], sizes, rare, APART)[0, 1:3]])
        place = np.arange(TIMES)
        shares = run.burn_in + (1 - run.burn_in) * (place + place * GOLDEN % 1) / TIMES
        marks, back = np.unique((shares * run.steps / 2).astype(int), return_inverse=True)
        rarity, paths = np.repeat(rare, len(rows), axis=0).astype(int), range(run.paths)
        runs = [
            integrate(run.stepper, rows, paths, (marks << 1 + k).tolist(), rarity=rarity, level=k)
            for k in (0, -1)
        ]
        if not (valid := ~np.any([u.status for u in runs], axis=(0, 2)))[: len(own)].all():
            return None
        lives = ~self.judge.judgement.gone[i, slot]
        fine, coarse = (
            np.stack(np.split(u.values()[valid][:, :, back] * lives, 2, axis=2), 1) for u in runs
        )
        return fine, coarse

    def _distance(
        self, fine: np.ndarray, coarse: np.ndarray, known: dict[str, Any], chance: float
    ) -> Estimate:
        """The estimate is infinite if the formula is no density."""
        j = self.judge.model.states.index(self.node.args[0].name)
        seen = np.quantile(fine[..., j], [0, *LEVELS, 1])
        if not (law := claimed_law(self.judge.model, self.node, known, seen)):
            return np.inf, 0.0, np.inf
        places = np.searchsorted(law.below, LEVELS)
        gaps, other = (
            (x[..., j, None] <= law.x[places]).mean(axis=3) - law.below[places]
            for x in (fine, coarse)
        )
        paths = gaps.shape[2]
        error = student(chance / len(LEVELS), paths) * gaps.std(axis=2, ddof=1) / np.sqrt(paths)
        error += 2 * np.abs((other - gaps).mean(axis=(0, 1, 2)))
        low = (gaps.mean(axis=2) - error).min(axis=(0, 1))
        high = (gaps.mean(axis=2) + error).max(axis=(0, 1))
        value = np.abs(gaps.mean(axis=(0, 1, 2))).max()
        return value, max(low.max(), -high.min(), 0.0), min(max(high.max(), -low.min()), 1.0)

    def _limit_superior(
        self, fine: np.ndarray, coarse: np.ndarray, known: dict[str, Any], i: int, slot: int
    ) -> Estimate:
        """It is at least what most paths keep coming back to. Only the equations bound it above,
        unless the expression has come to rest."""
        model, evidence, (f, bound) = self.judge.model, self.judge.evidence, self.node.args
        dynamics, point, n = model.dynamics, evidence.points[[i]], fine.shape[-1]
        extremes = Extremes(model, known, fine[:, 1].reshape(-1, n))
        values, other = extremes.of(f, fine), extremes.of(f, coarse)
        peaks = np.median(values.max(axis=3), axis=2)
        step = np.nan_to_num(2 * np.abs((np.median(other.max(axis=3), axis=2) - peaks).mean()))
        # What fell from one half to the next in every run may fall as far again, and more.
        fall = np.nan_to_num(4 * (peaks[:, 0] - peaks[:, 1]).min()).clip(0)
        value, high = float(np.median(peaks[:, 1])), np.inf
        low = peaks.min() - step - fall

        gone = (self.judge.judgement.gone[i, slot] | evidence.absent[i, slot])[None]
        concerned = upstream(dynamics)[np.isin(model.states, names(f))].any(axis=0) & ~gone
        free = freely_moved(dynamics, point, concerned, gone)[0]
        if free.any() and is_regular(dynamics, point, concerned[0]):
            low = np.fmax(low, extremes.reached_by_noise(f, free))
        level, size = float(evaluate(bound, known)), np.abs(values[:, 1]).max()
        is_shaken = dynamics.jumps or dynamics.chain or dynamics.forced or free.any()
        if not is_shaken and np.ptp(values[:, 1]) <= AT_REST * size:
            high = values[:, 1].max() + np.ptp(values[:, 1]) + step
        elif extremes.is_held_below(f, level, NEAR_MISS * abs(level), evidence.t_end):
            high = level
        signs = dict.fromkeys(model.states, np.nan) | dict.fromkeys(model.species, 1.0)
        if strict_sign(f, signs, known) <= 0:
            high = min(high, 0.0)
        if free.any() and low > high + NEAR_MISS * abs(high):  # the two arguments disagree
            return UNKNOWN
        return float(np.clip(value, low, high)), float(np.minimum(low, high)), high
