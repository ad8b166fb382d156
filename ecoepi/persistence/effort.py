"""How long, how finely and on how many paths a community is run, and what to change next."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ecoepi import limits
from ecoepi.execution.requests import stepper_of
from ecoepi.persistence.community_run import MEASURES, CommunityRun
from ecoepi.persistence.observation import LEAST_STEPS
from ecoepi.structure.faces import MOST_FACES
from ecoepi.study.study import Study

if TYPE_CHECKING:  # the Snakefile imports this file, and must not wait for scipy
    from ecoepi.persistence.evidence import Evidence

# An effort says how often the step, the number of steps and the paths have been doubled, and which
# stream of noise is used.
EFFORT = np.dtype([(name, "<i8") for name in ("dt", "steps", "paths", "noise")])
# The effort of the short first run that a face gets, with a quarter of the steps.
PILOT_EFFORT = (0, -2, 0, 0)
FIRST_PATHS = 8
GROWTH = 4  # the factor by which the cost grows from one round to the next
CONFIRMATION = 8  # the factor in cost of a run twice as long, at half the step, on twice the paths
CONFIRMING_NOISE = 2**32
ROOM = 0.1  # the share of an estimate's uncertainty that a longer step may take up
# The step is not lengthened if more than this share of the steps were subdivided in the run at
# twice the step, since longer steps would then save nothing.
FEW_SUBDIVIDED = 1e-3
MOST_DOUBLINGS = 10  # how often one round may double the step
# In a round, a delay may span this many times the steps that are allowed at the study's own dt.
FINER_PAST = 4


def community_run_of(study: Study, effort: tuple[int, ...] = (0, 0, 0, 0)) -> CommunityRun:
    dt, steps, paths, noise = effort
    stepper = replace(
        stepper_of(study),
        # `milstein` fails where a rare species needs smaller steps, and no threshold is watched.
        scheme="log_milstein" if study.scheme == "milstein" else study.scheme,
        threshold=0.0,
        dt=study.dt * 2.0**dt,
        seed=study.seed + (noise << 64),
    )
    burn_in = min(max(study.burn_in / study.t_end, 0.2), 0.8)
    count = max(int(max(study.steps, LEAST_STEPS) * 2.0**steps), LEAST_STEPS)
    return CommunityRun(stepper, count, burn_in, FIRST_PATHS << paths)


def most_faces(study: Study) -> int:
    species = len(study.model.species)
    return min(2**species, max(MOST_FACES, 2 * species + 2))


def kinds_of_confirmation(study: Study) -> int:
    """How many kinds of run the theorems may need: the usual one, and one per expression."""
    claims = [claim for theorem in study.model.theorems.values() for claim in theorem.claims]
    return len({None, *(claim.expression for claim in claims)}) if claims else 0


def most_steps(study: Study, runs: int) -> tuple[int, int, int]:
    """The path-steps of the first community runs, and the most for rounds and for confirmations."""
    first = community_run_of(study).cost * runs * bool(study.invasion_paths)
    rounds = first * sum(GROWTH**number for number in range(1, study.settle + 1))
    pilots = community_run_of(study, PILOT_EFFORT).cost * runs * bool(study.invasion_paths)
    return (
        pilots + first,
        rounds,
        first * GROWTH**study.settle * CONFIRMATION * kinds_of_confirmation(study),
    )


@np.errstate(all="ignore")
def next_efforts(
    study: Study,
    evidence: "Evidence",
    efforts: np.ndarray,
    unclear: np.ndarray,
    longest_step: float,
) -> np.ndarray:
    """The efforts for the next round: four times the work, spent on the largest source of error.

    `unclear` marks the estimates whose errors count, over (measure, point, slot, state). An
    community run in which none is marked is made longer.
    """
    records = evidence.records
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
    # Slow change is cheaper to wait for in long steps, if nothing in the run is fast.
    longest = longest_step / (records["fastest"] * study.dt * 2.0 ** efforts["dt"])
    doublings = np.nan_to_num(np.log2(np.fmin(longest, room))).clip(0, MOST_DOUBLINGS).astype(int)
    doublings *= records["subdivided"] <= FEW_SUBDIVIDED
    after = efforts.copy()
    after["dt"] += np.where(cause == 2, -1 - only_step, doublings)
    # A delay's history must fit the memory.
    if (lags := evidence.dynamics.lags(evidence.points)).any():
        finest = np.log2(
            lags.max(axis=1, keepdims=True) / study.dt / limits.DELAY_STEPS / FINER_PAST
        )
        after["dt"] = np.maximum(after["dt"], np.ceil(finest).clip(-60))
    after["steps"] += np.where(cause == 1, 1, 2)
    after["paths"] += cause == 1
    after["noise"] += 1
    return after


def changed(efforts: np.ndarray, changes: tuple[int, ...]) -> np.ndarray:
    after = efforts.copy()
    for name, change in zip(EFFORT.names or (), changes, strict=True):
        after[name] += change
    return after


def confirming(efforts: np.ndarray) -> np.ndarray:
    return changed(efforts, (-1, 2, 1, CONFIRMING_NOISE))
