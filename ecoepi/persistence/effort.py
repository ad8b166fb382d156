"""How long, how finely and on how many paths a community is run, and what to change next."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ecoepi import limits
from ecoepi.ensemble.step_selection import CALM
from ecoepi.execution.requests import VERDICT_VERSION, Run, model_stepper
from ecoepi.persistence.community_run import MEASURES, CommunityRun
from ecoepi.persistence.observation import LEAST_STEPS
from ecoepi.structure.faces import MOST_FACES
from ecoepi.study.study import Study

if TYPE_CHECKING:  # the Snakefile imports this file, and must not wait for scipy
    from ecoepi.persistence.evidence import Evidence

# An effort says how often the step and the number of steps have been doubled, how many paths there
# are, and which stream of noise is used.
EFFORT = np.dtype([(name, "<i8") for name in ("dt", "steps", "paths", "noise")])
FIRST_PATHS = 8
FIRST_EFFORT, PILOT_EFFORT = (0, 0, FIRST_PATHS, 0), (0, -2, FIRST_PATHS, 0)
GROWTH = 4  # the factor by which the cost grows from one round to the next
CONFIRMATION = 8  # the factor in cost of a run twice as long, at half the step, on twice the paths
ROOM = 0.1  # the share of an estimate's uncertainty that a longer step may take up
LONGEST_STEP = 0.1  # the most for dt times the fastest rate, in an audit or without residents
HALVING_COST = 2000  # in plain steps, for a subdivided step and the implicit ones around it
# A rate whose error is a smaller share of it has a sure sign, and moves a boundary beside it by
# about that share of an edge of the grid.
PRECISE = 0.01


@dataclass(frozen=True)
class Plan(Run):
    """A run whose task takes some points through all their community runs and rounds.

    `stepper` and `steps` are those of a first community run.
    """

    burn_in_share: float = 0.2
    settle: int = 3  # the most rounds
    invasion_paths: int = FIRST_PATHS  # of the runs that give the reported invasion rates
    invasion_grows: bool = True  # whether those get only as many of the paths as they need
    # A thrifty plan is an audit's. Its runs are too short to need pilots, and it gives up a run
    # that would cost more than its last round should.
    thrifty: bool = False

    least_paths = 1

    @classmethod
    def of(cls, study: Study, **more: Any) -> Self:
        # `milstein` fails where a rare species needs smaller steps, and no threshold is watched.
        scheme = "log_milstein" if study.scheme == "milstein" else study.scheme
        return cls(
            replace(model_stepper(study), scheme=scheme, threshold=0.0),
            study.steps,
            burn_in_share=min(max(study.burn_in / study.t_end, 0.2), 0.8),
            settle=study.settle,
            invasion_paths=max(study.invasion_paths, FIRST_PATHS),
            invasion_grows=study.invasion_grows,
            **more,
        )

    @property
    def settings(self) -> list[object]:
        return [VERDICT_VERSION, *super().settings]

    @property
    def t_end(self) -> float:
        return self.steps * self.stepper.dt

    @property
    def most_faces(self) -> int:
        species = self.stepper.dynamics.species
        return min(2**species, max(MOST_FACES, 2 * species + 2))

    @property
    def usual_rounds(self) -> int:
        """A factor on the cost, so that a plan with more rounds than usual gets smaller tasks."""
        return int(GROWTH ** max(self.settle - Plan.settle, 0))

    def community_run(self, effort: tuple[int, ...] = FIRST_EFFORT) -> CommunityRun:
        dt, steps, paths, noise = effort
        seed = self.stepper.seed + (noise << 64)
        stepper = replace(self.stepper, dt=self.stepper.dt * 2.0**dt, seed=seed)
        count = max(int(max(self.steps, LEAST_STEPS) * 2.0**steps), LEAST_STEPS)
        return CommunityRun(stepper, count, self.burn_in_share, paths)

    def most_for_rounds(self, runs: int) -> int:
        """The path-steps of all the rounds of so many community runs, if none is ever settled."""
        return runs * self.community_run().cost * sum(GROWTH ** (n + 1) for n in range(self.settle))

    def too_dear(
        self, efforts: np.ndarray, after: np.ndarray, subdivided: np.ndarray
    ) -> np.ndarray:
        """Whether runs that had those `efforts` cannot be afforded at the efforts `after`."""
        # Where many steps are subdivided, nothing says how much shorter they would have to be.
        doublings = (after["dt"] - efforts["dt"]) * (subdivided < 0.1)
        toil = HALVING_COST * subdivided * 4.0**doublings
        cost = 2.0 ** after["steps"] * after["paths"] * (1 + toil)
        return self.thrifty & (cost > 2 * FIRST_PATHS * GROWTH**Plan.settle)


@np.errstate(all="ignore")
def next_efforts(
    plan: Plan, evidence: "Evidence", efforts: np.ndarray, unclear: np.ndarray
) -> np.ndarray:
    """The efforts for the next round: four times the work, spent on the largest source of error.

    `unclear` marks the estimates whose errors count, over (measure, point, slot, state). A
    community run in which none is marked is made longer.
    """
    records, dt = evidence.records, plan.stepper.dt
    shares, room = np.zeros((3, *efforts.shape)), np.full(efforts.shape, np.inf)
    for measure, asked in zip(MEASURES, unclear, strict=True):
        slow = np.maximum(*evidence.doubts(measure))
        parts = np.nan_to_num([slow, evidence.sampling(measure), records[measure + "_step"]])
        parts = parts.clip(0, 1e100)
        share = np.where(asked, np.nan_to_num(parts / parts.sum(axis=0)), 0.0)
        shares = np.maximum(shares, share.max(axis=-1))
        spare = ROOM * (parts[0] + parts[1]) / parts[2]
        room = np.fmin(room, np.fmin.reduce(np.where(asked, spare, np.inf), axis=-1))
    # The cause is 0 for a run that is too short, 1 for sampling error, and 2 for the step.
    cause = np.where(records["valid"], shares.argmax(axis=0), 2)
    only_step = ~records["valid"] | (shares[2] > 0.8)
    # Slow change is cheaper to wait for in long steps, as long as those are seldom implicit.
    calm = np.where(evidence.absent.all(axis=2), LONGEST_STEP, CALM)
    longest = calm / (records["fastest"] * dt * 2.0 ** efforts["dt"])
    # Subdivided steps become more frequent about as the cube of the step. Where they are most of
    # the work, a shorter step is quicker for the same length of time.
    quickest = np.log2(2 / HALVING_COST / records["subdivided"]) / 3
    doublings = np.fmin(np.nan_to_num(np.log2(np.fmin(longest, room))).clip(0, 10), quickest)
    doublings = np.floor(doublings).astype(int)
    after = efforts.copy()
    after["dt"] += np.where(cause == 2, np.minimum(-1 - only_step, doublings), doublings)
    # A delay's history must fit the memory, which allows for one round's shorter step.
    if (lags := evidence.dynamics.lags(evidence.points)).any():
        finest = np.log2(lags.max(axis=1, keepdims=True) / dt / limits.DELAY_STEPS / GROWTH)
        after["dt"] = np.maximum(after["dt"], np.ceil(finest).clip(-60))
    for_speed = (efforts["dt"] - after["dt"] - (cause == 2) * (1 + only_step)).clip(0)
    after["steps"] += np.where(cause == 1, 1, 2) + for_speed
    after["paths"] <<= cause == 1
    after["noise"] += 1
    return after


@np.errstate(all="ignore")
def sharper_efforts(
    plan: Plan, evidence: "Evidence", efforts: np.ndarray, reported: np.ndarray
) -> np.ndarray:
    """The efforts that make the `reported` rates PRECISE, as far as the plan's paths allow.

    `reported` is over (point, slot, state). A run that has had a round is precise enough.
    """
    records, after = evidence.records, efforts.copy()
    wanted, paths = reported.any(axis=2) & records["valid"], plan.invasion_paths
    if plan.invasion_grows:
        error, bias = np.array([records["rate_se"], records["rate_above"]]) / abs(records["rate"])
        wanted &= (reported & (error + bias > PRECISE)).any(axis=2) & (evidence.reruns == 0)
        variance = np.fmax.reduce(np.where(reported, error / PRECISE, 0), axis=2) ** 2
        needed = efforts["paths"] * variance * 2.0 ** efforts["steps"]
        paths = np.fmin(2 ** np.ceil(np.log2(needed)), paths).astype(int)
    after["steps"], after["paths"] = efforts["steps"].clip(0), np.maximum(efforts["paths"], paths)
    return np.where(wanted, after, efforts)


def confirming(efforts: np.ndarray) -> np.ndarray:
    after = efforts.copy()
    after["dt"] -= 1
    after["steps"] += 2
    after["paths"] *= 2
    after["noise"] += 2**32  # which no round reaches
    return after
