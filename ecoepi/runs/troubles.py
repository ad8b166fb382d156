"""What went wrong or went slowly in an ensemble, and the warnings about it."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ecoepi.engine.layout import Status
from ecoepi.model.sudden import sudden_windows
from ecoepi.runs.batches import LANES
from ecoepi.runs.step_trial import quicker_share
from ecoepi.study.grid import SLAB_POINTS
from ecoepi.study.study import Study, round_down

CAUSES = {
    Status.TOO_FAST: (
        "changed too fast to be followed, however finely the step was subdivided",
        "",
    ),
    Status.NEGATIVE: ("went negative under milstein", "Use log_milstein, or a smaller dt."),
    Status.OVERFLOW: ("blew up", ""),
    Status.UNDEFINED: ("reached a state at which the equations are not defined", ""),
    Status.BELOW_ZERO: (
        "were driven to 0 by a noise that the equations seemed to keep away from it",
        "",
    ),
    Status.UNSTABLE: ("took unstable steps under milstein", "Use log_milstein, or a smaller dt."),
    Status.JUMPED_BELOW_ZERO: (
        "had a jump that would take a species below 0",
        "A jump may take all that is there, as -min(c, x) does, but no more.",
    ),
    Status.NEGATIVE_RATE: ("reached a state at which a jump's rate is negative", ""),
    Status.NO_STEP: (
        "are at points where no affordable step makes the bias small enough",
        "Shorten t_end, or give a dt and see its bias in step_check.csv.",
    ),
}
SLOW = 1e8  # less extra work than this many plain steps, about half a second, gets no warning


@dataclass(frozen=True)
class Troubles:
    """The failures and the extra work at some points. Adding two combines their points."""

    failures: Counter[int] = field(default_factory=Counter)  # by status
    # For each status, the first point and path, and that point's step.
    examples: dict[int, tuple[int, int, float]] = field(default_factory=dict)
    work: float = 0.0  # `engine.layout.Block` explains these two
    haste: float = 0.0

    @classmethod
    def of(
        cls, records: np.ndarray, status: np.ndarray, dt: np.ndarray, index: np.ndarray
    ) -> "Troubles":
        """Collect the troubles from an Ensemble's records at the points in `index`."""
        point, path = np.nonzero(status)
        statuses, first, counts = np.unique(status[point, path], True, False, True)
        places = zip(*(own[first].tolist() for own in (index[point], path, dt[point])), strict=True)
        failures = Counter(dict(zip(statuses.tolist(), counts.tolist(), strict=True)))
        sums = (float(records[name].sum(dtype=float)) for name in ("work", "haste"))
        return cls(failures, dict(zip(statuses.tolist(), places, strict=True)), *sums)

    def __add__(self, other: "Troubles") -> "Troubles":
        examples = dict(sorted([*self.examples.items(), *other.examples.items()], reverse=True))
        sums = self.work + other.work, self.haste + other.haste
        return Troubles(self.failures + other.failures, examples, *sums)


def trouble_warnings(study: Study, troubles: Troubles) -> list[str]:
    return [
        *study.start_warnings(),
        *study.scheme_warnings(),
        *_failures(study, troubles),
        *_quicker_step(study, troubles),
        *_missed_changes(study),
    ]


def _failures(study: Study, troubles: Troubles) -> list[str]:
    warnings, total = [], len(study.grid) * study.paths
    for status, count in sorted(troubles.failures.items()):
        from ecoepi.runs.diagnosis import diagnose

        (cause, advice), (point, path, dt) = CAUSES[Status(status)], troubles.examples[status]
        where = "" if status == Status.NO_STEP else diagnose(study.at_step(dt), point, path)
        warnings.append(
            f"{count:,} of {total:,} paths failed: they {cause}. {where}The estimates that they "
            f"could move are withheld; see failed_paths. {advice}".rstrip()
        )
    return warnings


def _quicker_step(study: Study, troubles: Troubles) -> list[str]:
    """A warning that advises a smaller dt, if that would be quicker.

    An implicit step costs many plain ones, so a step too long for the model may be slower.
    """
    # The lanes of a block step together, so fewer than LANES paths take no less time.
    if study.chooses_dt or troubles.work * max(1, LANES / (len(study.grid) * study.paths)) < SLOW:
        return []
    steps = len(study.grid) * study.paths * study.steps
    if (share := float(quicker_share(steps, troubles.work, troubles.haste))) == 1:
        return []
    dt = round_down(study.dt * share)
    gain = (steps + troubles.work) / (steps * study.dt / dt)
    return [
        "the equations are stiff at this dt, so the steps were implicit, which is accurate but "
        f"slow. dt: {dt:g} would be about {gain:.2g} times as quick, though less accurate."
    ]


def _missed_changes(study: Study) -> list[str]:
    """A warning if `milstein` may miss a sudden change in time.

    The other schemes follow such a change by subdividing the step.
    """
    if study.scheme != "milstein" or not study.model.dynamics.forced:
        return []
    longest = math.inf
    for _, index in study.grid.slabs(SLAB_POINTS):
        windows = sudden_windows(study.model.dynamics, study.grid[index], study.dt, study.steps)
        longest = min(windows.table[:, 2].min(initial=longest), windows.longest.min())
    if longest == math.inf:
        return []
    return [
        "the equations change in time more suddenly than the step can follow, and milstein does "
        "not subdivide for that, so it may miss or misjudge the change. Use log_milstein, or dt: "
        f"{round_down(study.dt * min(longest, 0.5)):g} or less."
    ]
