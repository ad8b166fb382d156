"""What each stage usually costs, with nothing cached and before anything has been measured.

The seconds are those of a machine that takes STEPS_A_SECOND. `python -m benchmarks waits` shows how
well they fit.
"""

import math
from dataclasses import dataclass

from ecoepi.ensemble.distribution import Distribution
from ecoepi.ensemble.step_selection import trial_request
from ecoepi.execution.requests import SHARED_POINTS
from ecoepi.execution.workers import CLUSTER_WORTHY, SHARED_BYTES
from ecoepi.persistence.effort import CONFIRMATION, GROWTH
from ecoepi.persistence.graph_run import GraphRun
from ecoepi.risk.lifetime import MOST_FOR_ROUNDS
from ecoepi.risk.risk_run import USUAL_COST, RiskRun
from ecoepi.stores.ensemble import ensemble_bytes, ensemble_steps, trial_requests
from ecoepi.study.study import Study

STEPS_A_SECOND = 1.5e8  # path-steps, on one core
AUDIT_STEPS = 6e6  # for each point of each theorem
START_SECONDS = 3.0  # until Snakemake runs the first rule
STAGE_SECONDS, STORE_SECONDS, FIGURE_SECONDS = 0.2, 0.8, 1.1
POINT_SECONDS = 3e-4  # to judge, tabulate or reduce one point
BYTES_A_SECOND = 1e8


@dataclass(frozen=True)
class Cost:
    steps: float = 0  # the usual number of path-steps
    most_steps: float = 0  # their number if every point needs a round, where that is more
    bytes: int = 0  # of records that are stored or reduced
    points: int = 0  # that are gone through in Python
    figures: int = 0
    # Whether it is sent to Slurm's workers, or to a given scheduler, however little there is to do.
    is_main_work: bool = False

    @property
    def is_large(self) -> bool:
        """Whether the workers store, reduce and tabulate."""
        return self.points >= SHARED_POINTS or self.bytes >= SHARED_BYTES

    @property
    def may_need_workers(self) -> bool:
        return max(self.steps, self.most_steps) >= CLUSTER_WORTHY or self.is_large

    def other_seconds(self, cores: int) -> float:
        """The time for all but the simulating."""
        storing = STORE_SECONDS if self.bytes else 0
        shared = self.bytes / BYTES_A_SECOND + POINT_SECONDS * self.points
        drawing = FIGURE_SECONDS * math.ceil(self.figures / cores)
        return STAGE_SECONDS + storing + drawing + shared / (cores if self.is_large else 1)


def _community_steps(study: Study) -> float:
    """The path-steps of one run of every community."""
    return GraphRun.of(study).cost * len(study.grid) if study.invasion_paths else 0


def of_simulating(study: Study) -> Cost:
    return Cost(
        steps=ensemble_steps(study),
        most_steps=ensemble_steps(study) + _community_steps(study) * GROWTH * bool(study.settle),
        bytes=ensemble_bytes(study),
        points=len(study.grid),
        is_main_work=True,
    )


def of_estimating_risk(study: Study) -> Cost:
    steps = sum(RiskRun.of(study, name).cost for name in study.at_risk) * len(study.grid)
    return Cost(steps, MOST_FOR_ROUNDS / USUAL_COST * steps, is_main_work=True)


def of_estimating_events(study: Study) -> Cost:
    return Cost(points=len(study.grid))


def of_summarizing(study: Study) -> Cost:
    return Cost(bytes=ensemble_bytes(study), points=len(study.grid))


def of_checking_the_step(study: Study) -> Cost:
    if not study.step_check:
        return Cost()
    is_done = trial_requests(study)  # by `simulate`
    return Cost(0 if is_done else trial_request(study, study.grid).cost, points=len(study.grid))


def of_listing_invasions(study: Study) -> Cost:
    """The graphs are in the cache, unless that has been deleted."""
    return Cost(
        most_steps=_community_steps(study), points=len(study.grid) * bool(study.invasion_paths)
    )


def of_bisecting(study: Study) -> Cost:
    if not study.axes or not study.refine:
        return Cost()
    crossed = min(1, 4 / math.sqrt(len(study.grid)))  # a few edges in each line of the grid
    steps = study.refine * crossed * _community_steps(study)
    return Cost(steps, of_simulating(study).most_steps)


def of_judging(study: Study) -> Cost:
    confirming = CONFIRMATION * _community_steps(study) * len(study.model.theorems)
    return Cost(most_steps=confirming, points=len(study.grid))


def of_analysing(study: Study) -> Cost:
    run = Distribution.of(study)
    return Cost(run.cost * len(study.grid) if run else 0)


def of_auditing(study: Study) -> Cost:
    assert study.audit
    steps = AUDIT_STEPS * study.audit.points * len(study.model.theorems)
    return Cost(steps, most_steps=math.inf, is_main_work=True)  # only its runs can tell the most


def of_drawing_the_audit(study: Study) -> Cost:
    return Cost(figures=len(study.model.theorems) // 2)


def of_drawing(study: Study) -> Cost:
    maps = (6 if len(study.grid) > 1 else 0) + (2 if study.risk else 0) + bool(study.events)
    return Cost(figures=maps + len(study.analyses) * min(len(study.grid), 6))
