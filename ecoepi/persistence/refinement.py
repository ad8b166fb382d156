"""Run the community of every face, and run again, with more effort, those that keep an answer open.

What a point gets depends on that point alone, so a worker can do all of this for any batch.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.persistence import stable_states
from ecoepi.persistence.community_run import MEASURES, blank_records, record_type
from ecoepi.persistence.effort import (
    EFFORT,
    FIRST_EFFORT,
    LONGEST_STEP,
    PILOT_EFFORT,
    Plan,
    confirming,
    next_efforts,
    sharper_efforts,
)
from ecoepi.persistence.error_budget import CHANCE
from ecoepi.persistence.evidence import Evidence, Reading
from ecoepi.persistence.fates import judge
from ecoepi.persistence.linearisation import coordinates_of, fastest_rate
from ecoepi.persistence.noise_free import NEGLIGIBLE
from ecoepi.persistence.stable_states import MOST_STATES
from ecoepi.structure.cohorts import cohorts
from ecoepi.structure.faces import NO_FACE, Faces, faces_of, starts_on_face
from ecoepi.structure.influence import upstream


class Series(ABC):
    """A community run for each face of some points. Arrays are over (point, slot)."""

    def __init__(self, plan: Plan, dynamics: Dynamics, points: np.ndarray, faces: Faces) -> None:
        self.plan, shape = plan, faces.absent.shape
        records = blank_records(shape, dynamics.states)
        chance, reruns = np.full(shape, CHANCE), np.zeros(shape, int)
        self.evidence = Evidence(dynamics, points, plan.t_end, faces, records, chance, reruns)
        self.efforts: np.ndarray = np.full(shape, np.array(FIRST_EFFORT, EFFORT))
        self.spent = faces.absent == NO_FACE  # the community runs that must not be run again
        # A start in each of the community's stable states, padded with NaN. Every run is made from
        # all of them, and the evidence's record combines the `separate` ones.
        self.starts = np.full((*shape, MOST_STATES, plan.stepper.dynamics.states), np.nan)
        self.separate = blank_records((*shape, MOST_STATES), dynamics.states)

    def _rows(
        self, point: np.ndarray, slot: np.ndarray, number: np.ndarray | int = 0
    ) -> np.ndarray:
        """The rows for `CommunityRun.compute`, in the communities' stable states of that number."""
        rows, starts = self.evidence.points[point], self.starts[point, slot, number]
        rows[:, : starts.shape[1]] = starts
        rare = self.evidence.absent[point, slot, : self.evidence.dynamics.species]
        return np.hstack([rows, rare])

    @abstractmethod
    def _conclude(self) -> None:
        """Bring what follows from the evidence up to date."""

    def _compute(self, effort: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
        return self.plan.community_run(effort).compute(rows)

    def another_round(self, wanted: np.ndarray, unclear: np.ndarray) -> bool:
        """Rerun the `wanted` runs that have rounds left, and return whether there were any.

        `unclear` marks the estimates to improve, over (measure, point, slot, state).
        """
        evidence, records = self.evidence, self.evidence.records
        wanted = wanted & ~self.spent & ~records["overflowed"]
        efforts = next_efforts(self.plan, evidence, self.efforts, unclear)
        wanted &= ~self.plan.too_dear(self.efforts, efforts, records["subdivided"])
        if not (wanted := wanted & (evidence.reruns < self.plan.settle)).any():
            return False
        evidence.reruns[wanted] += 1
        self._rerun(wanted, efforts)
        self.efforts = np.where(wanted & ~self.spent, efforts, self.efforts)
        return True

    def confirm(self, wanted: np.ndarray, chance: float) -> None:
        """Replace some community runs by longer ones at half the step, on fresh noise."""
        before = self.evidence.records.copy()
        self._run(wanted := wanted & before["valid"], confirming(self.efforts))
        self._allow_for_change(before)
        self.evidence.chance[wanted] = min(chance, CHANCE)
        self._conclude()

    def _rerun(self, wanted: np.ndarray, efforts: np.ndarray) -> None:
        records, before = self.evidence.records, self.evidence.records.copy()
        self._run(wanted, efforts)
        # Under growth without limit a longer run may overflow. It then says less than the shorter
        # one did, so the shorter one is kept.
        too_long = wanted & records["overflowed"] & before["valid"]
        records[too_long], self.spent = before[too_long], self.spent | too_long
        self._allow_for_change(before)
        self._conclude()

    def _allow_for_change(self, before: np.ndarray) -> None:
        """Where two runs' intervals do not overlap, widen the later one by the gap between them."""
        records, earlier = self.evidence.records, replace(self.evidence, records=before)
        for measure in MEASURES:
            old, new = earlier.interval(measure), self.evidence.interval(measure)
            with np.errstate(invalid="ignore"):
                gap = np.fmax(np.fmax(new.low - old.high, old.low - new.high), 0)
            for side in ("_below", "_above"):
                records[measure + side] += gap

    def _run(self, wanted: np.ndarray, efforts: np.ndarray) -> None:
        """Run the `wanted` communities, in each of their stable states."""
        point, slot, number = np.nonzero(wanted[..., None] & ~np.isnan(self.starts[..., 0]))
        rows = self._rows(point, slot, number)
        kinds, kind_of = np.unique(efforts[point, slot], return_inverse=True)
        for kind, effort in enumerate(kinds.tolist()):
            at = kind_of == kind
            self.separate[point[at], slot[at], number[at]] = self._compute(effort, rows[at])
        self.evidence.records[wanted] = stable_states.combined(self.separate[wanted])


# A short run is enough only if transients may change a rate by less than this share.
PLAIN_SHARE = 0.02
SLOW_SHARE = 0.25  # an invasion rate is measured again if transients may change it by more
BY_SLOT = ("absent", "may_sink", "sinks", "reruns", "spent", "efforts", "records", "starts")


def saved_fields(plan: Plan) -> list[tuple[str, Any, tuple[int, ...]]]:
    """The fields of a record from which a point's refinement can go on."""
    dynamics = plan.stepper.dynamics
    starts = np.dtype(("<f8", (MOST_STATES, dynamics.states)))
    types = *["<i8"] * 4, "?", EFFORT, record_type(dynamics.states), starts
    by_slot = [(name, kind, (plan.most_faces,)) for name, kind in zip(BY_SLOT, types, strict=True)]
    return [*by_slot, ("never", "?", (dynamics.species,)), ("complete", "?", ())]


class Refinement(Series):
    """The community runs at some points, and the judgement on them so far."""

    def __init__(self, plan: Plan, points: np.ndarray, saved: np.ndarray | None = None) -> None:
        """Make the first runs, or else go on from what `save` kept of the same points."""
        dynamics = plan.stepper.dynamics
        if saved is not None:
            slots = (saved["absent"] != NO_FACE).sum(axis=1).max()
            parts = {name: saved[name] for name in Faces.__annotations__}
            parts |= {name: parts[name][:, :slots] for name in parts.keys() & BY_SLOT}
            super().__init__(plan, dynamics, points, Faces(**parts))
            exists = np.nonzero(saved["absent"] != NO_FACE)
            for name, array in self._state.items():
                array[exists] = saved[name][exists]
        else:
            super().__init__(plan, dynamics, points, faces_of(dynamics, points, plan.t_end))
            self._first_runs()
        self._conclude()

    @property
    def _state(self) -> dict[str, np.ndarray]:
        state = {name: getattr(self, name) for name in ("efforts", "starts", "spent")}
        return state | {"records": self.evidence.records, "reruns": self.evidence.reruns}

    def save(self, records: np.ndarray) -> None:
        """Fill in the fields of `saved_fields`."""
        records["absent"], exists = NO_FACE, np.nonzero(self.evidence.faces.absent != NO_FACE)
        for name, array in (self._state | vars(self.evidence.faces)).items():
            where = exists if name in BY_SLOT else ...
            records[name][where] = array[where]

    def _conclude(self) -> None:
        self.judgement = judge(self.evidence)

    def _first_runs(self) -> None:
        evidence, faces, n = self.evidence, self.evidence.faces, self.evidence.dynamics.states
        is_full, is_face = faces.absent == 0, faces.absent > 0
        self.starts[is_full, 0] = evidence.points[:, :n]
        self._run(is_full, self.efforts)
        if is_face.any():
            self.starts[is_face, 0] = self._starts_on_faces(*np.nonzero(is_face))[:, :n]
            self._start_at_rest(is_face)
            if self.plan.thrifty:
                self._shorten_steps(is_face)
        piloting = np.full(self.efforts.shape, np.array(PILOT_EFFORT, EFFORT))
        self._run(is_face & (not self.plan.thrifty), piloting)
        plain = is_face & self._is_plain()
        self.efforts[plain] = piloting[plain]
        self._run(is_face & ~plain, self.efforts)
        # Only a loss of species makes the point's own start matter to later runs.
        if (keeps_all := is_full & (judge(evidence).limit_face == 0)).any():
            self._start_at_rest(keeps_all)

    def _starts_on_faces(self, point: np.ndarray, slot: np.ndarray) -> np.ndarray:
        """A face that the full system approaches starts from where that has got to."""
        evidence, dynamics = self.evidence, self.evidence.dynamics
        points, full = evidence.points[point], evidence.records[point, 0]
        absent, last = evidence.absent[point, slot], full["last"]
        falls = Reading(*evidence.readings()[point, 0].T).falls
        approached = (falls != 0) & (falls & ~evidence.faces.absent[point, slot] == 0)
        approached &= not cohorts(dynamics)  # which only the point's own start keeps closed
        usable = np.isfinite(last) & (last != 0) & ~full["fading"] & ~full["growing"] & ~absent
        near = np.where(approached[:, None] & usable, last, points[:, : dynamics.states])
        rare, never = absent[:, : dynamics.species], evidence.faces.never[point]
        return starts_on_face(dynamics, points, rare, never, near)[0]

    def _start_at_rest(self, wanted: np.ndarray) -> None:
        """Residents may take far longer than any run to get to their equilibrium."""
        rows = self._rows(*np.nonzero(wanted))
        rows = stable_states.at_rest(self.evidence.dynamics, rows, self.plan.t_end)
        self.starts[wanted, 0] = rows[:, : self.starts.shape[3]]

    def _shorten_steps(self, wanted: np.ndarray) -> None:
        """A rare species may change far faster than any does in the full system."""
        evidence, dynamics = self.evidence, self.evidence.dynamics
        z = coordinates_of(dynamics, self.starts[wanted, 0]) + NEGLIGIBLE * evidence.absent[wanted]
        fastest = fastest_rate(dynamics, evidence.points[np.nonzero(wanted)[0]], z[:, None])
        doublings = np.log2(LONGEST_STEP / fastest / self.plan.stepper.dt)
        self.efforts["dt"][wanted] = doublings.round().clip(-2 if dynamics.delays else -60, 0)

    @np.errstate(invalid="ignore")
    def _is_plain(self) -> np.ndarray:
        """Over (point, slot): the faces for which a short run is enough, as it is for most.

        Their rates are clear, and they are no attractors or have no residents to wait for.
        """
        evidence = self.evidence
        rate, reading = evidence.interval("rate"), Reading(*np.moveaxis(evidence.readings(), -1, 0))
        slow, size = np.maximum(*evidence.doubts("rate")), np.abs(rate.value)
        clear = (rate.high - rate.low < size) & (slow < PLAIN_SHARE * size)
        is_passing = (reading.invades | reading.falls != 0) | evidence.absent.all(axis=2)
        return is_passing & (clear | ~evidence.absent).all(axis=2)

    def settle(self, fates: Callable[[], np.ndarray | bool] = lambda: True) -> None:
        """Go on until the fates and the invasion rates are clear, or the rounds are used up.

        `fates` says whose fates are still wanted, over (point, 1, state).
        """
        for finish in (self._add_alternatives, self._sharpen, lambda: None):
            while self.another_round(*self._open_answers(fates())):
                pass
            finish()

    def _search(self, wanted: np.ndarray) -> np.ndarray:
        """Add to some communities' `starts`, and return where the new ones are equilibria."""
        (point, slot), is_sure = np.nonzero(wanted), np.zeros(wanted.shape, bool)
        efforts = self.efforts[wanted]
        efforts["steps"], efforts["paths"], efforts["noise"] = efforts["steps"].clip(0), 1, 0
        for effort in np.unique(efforts):
            at = point[efforts == effort], slot[efforts == effort]
            run, records = self.plan.community_run(effort.item()), self.evidence.records[at]
            given = self.evidence.points[at[0], : self.starts.shape[3]]
            found = stable_states.alternatives_of(run, self._rows(*at), records, given)
            self.starts[*at, 1:], is_sure[at] = found
        return is_sure

    def _add_alternatives(self) -> None:
        """Look for each community's other stable states, and run it in those too."""
        evidence, records = self.evidence, self.evidence.records
        losing = records["fading"].any(axis=2)
        resident = ~evidence.absent & (records["at_zero"] < 1)
        is_sure = self._search(records["valid"] & resident.any(axis=2) & ~losing)
        # A resident may be lost in one stable state of the others, and kept in another.
        several = ~np.isnan(self.starts[:, :, 1, 0]).all(axis=1, keepdims=True)
        is_sure |= self._search(losing & several & (evidence.faces.absent > 0))
        if (wanted := ~np.isnan(self.starts[:, :, 1, 0])).any():
            self.efforts["steps"][wanted] = self.efforts["steps"][wanted].clip(0)
            self._run(wanted, self.efforts)
            mixed = ~(stable_states.are_distinct(self.separate) | is_sure[..., None])
            mixed[wanted] |= stable_states.have_mixed(self.separate[wanted], self.starts[wanted])
            self.starts[mixed], self.separate["valid"][mixed] = np.nan, False
            records[wanted] = stable_states.combined(self.separate[wanted])
            self._conclude()

    def _sharpen(self) -> None:
        reported = self._reported() & (not self.plan.thrifty)
        efforts = sharper_efforts(self.plan, self.evidence, self.efforts, reported)
        if (efforts != self.efforts).any():
            self._rerun(efforts != self.efforts, efforts)

    def _reported(self) -> np.ndarray:
        """Over (point, slot, state): the rates that the summary gives as invasion rates."""
        slots = np.arange(self.efforts.shape[1])[:, None]
        return np.asarray(self.judgement.invasion_slot[:, None] == slots)

    @np.errstate(invalid="ignore")
    def _open_answers(self, fates: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
        """The communities to run again and their unclear estimates, for `another_round`."""
        evidence, judgement, reported = self.evidence, self.judgement, self._reported()
        rate, records = evidence.interval("rate"), evidence.records
        unsigned = evidence.absent & ~((rate.low > 0) | (rate.high < 0))
        slow = np.maximum(*evidence.doubts("rate"))
        # A rate that is 0 to rounding on every path stays so in any run.
        error = np.abs(rate.value) + records["rate_se"] + slow + records["rate_step"]
        nil = evidence.absent & (error * records["window"][..., None] < 1e-6)
        hopeful = ~self._never_settles((nil & reported).any(axis=1))
        fates = fates & hopeful
        wanted = (judgement.doubted & fates).any(axis=2)
        wanted |= (judgement.to_repeat & fates).any(axis=2) & (evidence.reruns == 0)
        unclear = unsigned & wanted[..., None]
        if not self.plan.thrifty:  # which reports no rates
            unclear |= reported & hopeful & (unsigned | (slow > SLOW_SHARE * np.abs(rate.value)))
        is_at_rest = ~(records["fading"] | records["escaping"] | records["unexplored"]).any(axis=2)
        wanted &= ~(nil.any(axis=2) & ~(unclear & ~nil).any(axis=2) & is_at_rest)
        unclear &= ~nil
        return wanted | unclear.any(axis=2), np.stack([unclear, np.zeros_like(unclear)])

    def _never_settles(self, critical: np.ndarray) -> np.ndarray:
        """Over (point, slot, state): the estimates that a round has not helped, and no other will.

        A `critical` species has an invasion rate of exactly 0. If it has not come to rest, it takes
        ever longer spells near 0. No run is long enough for it, nor for anything that feels it.
        """
        evidence = self.evidence
        unsettled = ~evidence.absent & np.isinf(evidence.records["level_below"])
        restless = critical[:, None] & unsettled & (evidence.reruns > 0)[..., None]
        return restless @ upstream(evidence.dynamics).T
