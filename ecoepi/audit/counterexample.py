"""Turn a failure into an ordinary study, and see that this study refutes the theorem too."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecoepi.analysis.reasons import REFUTED
from ecoepi.audit.case import Case
from ecoepi.audit.pace import paces
from ecoepi.audit.region import engine_rows
from ecoepi.audit.search import Tried
from ecoepi.audit.simplification import Failures, clearest_failures, simplified
from ecoepi.audit.theorem_run import Asking, TheoremRun, rows_for
from ecoepi.errors import InputError
from ecoepi.inquiry.trial import Trial
from ecoepi.model.model import Model
from ecoepi.runs.batches import Need
from ecoepi.runs.runs import Ensemble, stepper_of
from ecoepi.runs.uncached import compute
from ecoepi.study.grid import snap
from ecoepi.study.study import Study, round_down
from ecoepi.study.suitability import problems_of

PATHS = 64
# The study runs about this many times as long as the screen's first runs. In a short run, a path
# that lingers by luck leaves the verdict open.
LONGER = 12
SEEDS = 4
AS_FOUND = 3  # how many failures are tried as they were found, if no simpler one will do
EVIDENCE_LETTERS = 1000
REHEARSAL = np.dtype(
    [("claim", "<i8"), ("other_starts", "?"), ("evidence", f"<U{EVIDENCE_LETTERS}")]
)


@dataclass(frozen=True)
class Counterexample:
    study: Study
    claim: int  # the index of the claim that fails most plainly
    evidence: str
    other_starts: bool  # the failure shows only from starts other than the study's


def study_at(model: Model, values: Mapping[str, float], dt: float, steps: int, seed: int) -> Study:
    starts = [float(model.with_thresholds(values)[name]) for name in model.file.species]
    t_end = snap(dt * steps)
    return Study(
        model,
        values=values,
        axes=[],
        seed=seed,
        paths=PATHS,
        invasion_paths=PATHS,
        keep_paths=4,
        time_points=201,
        t_end=t_end,
        dt=dt,
        burn_in=snap(t_end / 5),
        scheme="log_milstein",
        extinction_threshold=min([1e-6, *(round_down(x / 1000) for x in starts if x > 1e-240)]),
        settle=3,
        step_check=1,
        analyses=["paths", "survival", "time_averages"],
    )


@dataclass(frozen=True)
class Rehearsal(TheoremRun):
    """A run that finds what `ecoepi run` would find for a counterexample's study.

    The record's `claim` is -1 unless the study refutes the theorem.
    """

    least_steps = 1

    @property
    def cost(self) -> int:
        return 10 * PATHS * self.steps

    @property
    def dtype(self) -> np.dtype:
        return REHEARSAL

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        rows = points[:, len(self.model.columns) :].tolist()
        found = (self._try(dict(zip(self.names, row, strict=True))) for row in rows)
        return np.array(list(found), REHEARSAL)[:, None]

    def _try(self, values: Mapping[str, float]) -> tuple[int, bool, str]:
        study = study_at(self.model, values, self.stepper.dt, self.steps, self.stepper.seed)
        try:
            paths = Ensemble.of(study).compute(study.grid[index := np.arange(1)], range(PATHS))
            low, high = np.quantile(np.nan_to_num(paths["final"]), [0.05, 0.95], axis=1)
            failed = (paths["status"] != 0).sum(axis=1)
            outline = {"failed_paths": failed, "final_q05": low, "final_q95": high}
            trial = Trial(study, outline, index, compute)
        except InputError:  # the equations switch too often for the step
            return -1, False, ""
        (name,) = trial.findings
        if trial.table(name)["verdict"][0] != REFUTED:
            return -1, False, ""
        findings, here = trial.findings[name], trial.judge.of(self.theorem, other_starts=False)
        claim = max(
            np.flatnonzero(trial.confirmed[name][:, 0]).tolist(),
            key=lambda i: (here[i].refuted[0], np.nan_to_num(findings[i].clarity[0])),
        )
        return claim, not here[claim].refuted[0], findings[claim].evidence(0)


def _studies_for(case: Case, failure: Failures) -> Iterator[Study]:
    """The valid studies of one failure: first with a round step, and then with the point's own."""
    values = failure.values(case)
    pace = paces(case.stepper, engine_rows(case.model, values))[0]
    plain = {name: snap(float(own[0])) for name, own in values.items()}
    for dt in (round_down(pace["dt"]), float(pace["dt"])):
        steps = LONGER * pace["steps"] * pace["dt"] / dt
        study = study_at(case.model, plain, dt, int(float(f"{steps:.0e}")), case.study.seed)
        if not any(problems_of(study)):
            yield study


def _rehearse(case: Case, failure: Failures) -> Asking[Counterexample | None]:
    if not (study := next(_studies_for(case, failure), None)):
        return None
    values = {name: np.array([value]) for name, value in study.values.items()}
    steppers = (replace(stepper_of(study), seed=study.seed + n) for n in range(SEEDS))
    runs = (Rehearsal(own, study.steps, case.model, sorted(values)) for own in steppers)
    found = yield [Need(run, rows_for(case.model, values), 1) for run in runs]
    if any(own["claim"][0, 0] < 0 for own in found):
        return None
    claim, other_starts, evidence = found[0][0, 0].tolist()
    return Counterexample(replace(study, model=case.study.model), claim, evidence, other_starts)


def _first(groups: Sequence[Failures], each: int) -> Iterator[Failures]:
    for group in groups:
        yield from (group.at(np.array([n])) for n in range(min(each, len(group.choice))))


def find_counterexample(case: Case, tried: Tried) -> Asking[Counterexample | None]:
    failures = clearest_failures(case, tried)
    stages = yield from simplified(case, failures)
    for failure in [*_first(stages[:1], 2), *_first(stages[1:], 1), *_first([failures], AS_FOUND)]:
        if found := (yield from _rehearse(case, failure)):
            return found
    return None
