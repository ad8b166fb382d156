"""Turn a failure into an ordinary study that is easy to read, and see that it refutes the theorem.

As few values as possible are away from the study's, and those have two digits.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ecoepi.ensemble.runs import MOST_FAILED, Ensemble
from ecoepi.errors import InputError
from ecoepi.execution.requests import Request, stepper_of
from ecoepi.expressions.tree import prefix_form
from ecoepi.model.model import Model
from ecoepi.model.processes import mapped
from ecoepi.persistence.effort import Plan
from ecoepi.persistence.graph_run import GraphRun
from ecoepi.persistence.reasons import FATES, in_words
from ecoepi.study.points import snap, to_digits
from ecoepi.study.study import Study, round_down
from ecoepi.study.suitability import problems_of
from ecoepi.theorems import accounts
from ecoepi.theorems.audit.box import Values
from ecoepi.theorems.audit.proposals import at_once
from ecoepi.theorems.audit.region import engine_rows
from ecoepi.theorems.audit.screening import FAILS, Asking
from ecoepi.theorems.audit.search import Case, Tried
from ecoepi.theorems.audit.step_selection import step_choices
from ecoepi.theorems.tables import size_class, theorem_run
from ecoepi.theorems.tally import evidence_for

DIGITS = (2, 3, 4, 6, 12)  # more than two only where the conditions leave no room
TURNS, TRIED_IN_A_TURN, PARENTS = 8, 48, 24
MISSES = 1  # how many turns may find nothing simpler, since the candidates are random
# The violation score that makes a failure clear; half of the best failure's is enough too.
CLEAR = 0.1
SHAKE = 0.15  # the share by which a neighbour's values are nearer to the study's
# By how much the values may move, in search of round ones that meet the conditions or fail plainly.
NUDGES = (0, 0, 0.1, 0.4)


@dataclass(frozen=True)
class Failures:
    settings: np.ndarray  # over (point, range)
    choice: np.ndarray  # the last share of the place
    records: np.ndarray

    def at(self, rows: np.ndarray) -> Self:
        return type(self)(self.settings[rows], self.choice[rows], self.records[rows])

    def values(self, case: Case) -> Values:
        return case.region.completed(self.settings, self.choice)

    @property
    def violation(self) -> np.ndarray:
        """At each point, the violation score of the claim that fails most plainly.

        A failure whose violation score is unknown counts as clear. One that only other starts show
        counts for little, as no path of its study would show it.
        """
        violations = np.nan_to_num(self.records["violation"], nan=CLEAR)
        violations[~self.records["from_here"]] /= 100
        return np.where(self.records["fails"], violations, -np.inf).max(axis=1)


def clearest_failures(case: Case, tried: Tried) -> Failures:
    """The failures, with the clearest first.

    Those that needed fewer rounds are favoured, as they are quick to run again.
    """
    places = tried.places[failed := tried.records["verdict"] == FAILS]
    found = Failures(case.box.settings(places), places[:, -1], tried.records[failed])
    return found.at(np.argsort(-found.violation / 2.0 ** found.records["rounds"], kind="stable"))


def _clutter(case: Case, settings: np.ndarray) -> np.ndarray:
    """How hard each point is to read: the number of changed values, and then their digits."""
    changed = settings != case.box.centre_settings
    longer = sum((changed & (to_digits(settings, n) != settings)).any(axis=1) for n in DIGITS)
    return changed.sum(axis=1) * (len(DIGITS) + 1) + longer


def _simpler(case: Case, parents: Failures, random: np.random.Generator) -> Failures:
    """Points that meet the conditions, and are simpler than the first parent."""
    centre_settings = case.box.centre_settings
    count, size = 2 * at_once(case.region), len(case.box.ranges)
    rows = random.integers(len(parents.choice), size=count)
    reset = random.random((count, size)) < random.random((count, 1))
    nudges = random.uniform(-1, 1, reset.shape) * random.choice(NUDGES, (count, 1))
    # The first parent is tried as it is, and without each of its changes.
    first = min(size + 1, count)
    rows[:first], reset[:first], nudges[:first] = 0, np.eye(first, size, -1, bool), 0
    found = parents.at(rows)
    reset = (reset & ~np.isnan(centre_settings)) | (found.settings == centre_settings)
    low, high = case.box.ends
    exact, lacking = (found.settings * (1 + nudges)).clip(low, high), np.arange(count)
    for digits in DIGITS:
        # A value near an end of its range must not be rounded to outside the range.
        inside = exact.clip(low + abs(low) / 10**digits * 5, high - abs(high) / 10**digits * 5)
        rounded = to_digits(exact, digits)
        rounded = np.where((rounded < low) | (rounded > high), to_digits(inside, digits), rounded)
        found.settings[lacking] = np.where(reset, centre_settings, rounded)[lacking]
        fits = ((found.settings >= low) & (found.settings <= high)).all(axis=1)[lacking]
        lacking = lacking[~fits | (case.region.margin_at(found.at(lacking).values(case)) <= 0)]
    clutter, best = _clutter(case, found.settings), _clutter(case, parents.settings[:1])
    rows = np.sort(np.unique(found.settings, axis=0, return_index=True)[1])
    rows = np.setdiff1d(rows[clutter[rows] < best], lacking)
    # Take equally many of each degree of simplicity, since the simplest are the least likely to
    # fail.
    turn = np.array([(clutter[rows[:n]] == clutter[row]).sum() for n, row in enumerate(rows)])
    chosen = rows[np.argsort(turn, kind="stable")][:TRIED_IN_A_TURN]
    return found.at(np.union1d(chosen, rows[rows < first]))


def _perturbed(case: Case, failures: Failures) -> Failures:
    """The failures, each moved a little towards the study's values where the conditions allow."""
    centre_settings, current = case.box.centre_settings, failures.settings
    gap = centre_settings - current
    towards = np.nan_to_num(np.sign(gap)) * np.fmin(SHAKE * np.abs(current), np.abs(gap))
    moved = Failures(current + towards, failures.choice, failures.records.copy())
    outside = case.region.margin_at(moved.values(case)) <= 0
    moved.settings[outside] = current[outside]
    return moved


def simplified(case: Case, failures: Failures) -> Asking[list[Failures]]:
    """Simplify the failures in several turns, and return each turn's simplest, best turn first.

    Only the screen has judged the results. Simplifying leads towards the border of the failures,
    where chance decides. So a point is preferred if its neighbour on that side fails too, on other
    noise.
    """
    least = min(CLEAR, failures.violation[0] / 2)
    rounds = max(1, int(failures.records["rounds"][0]))
    parents = failures.at(np.flatnonzero(failures.violation >= least)[:PARENTS])
    firm: list[Failures] = []
    frail: list[Failures] = []
    misses = 0
    for turn in range(TURNS):
        tried = _simpler(case, parents, case.random(2, turn))
        tried.records[:] = yield from case.verdicts(tried.values(case), settle=rounds)
        tried = tried.at(np.flatnonzero(tried.violation >= least))
        tried = tried.at(np.lexsort((-tried.violation, _clutter(case, tried.settings)))[:PARENTS])
        beside = _perturbed(case, tried).values(case)
        again = yield from case.verdicts(beside, noise=2, settle=rounds)
        if len(both := np.flatnonzero(again["verdict"] == FAILS)):
            firm.insert(0, parents := tried.at(both))
        elif len(again) and not firm:
            frail.insert(0, parents := tried)
        elif (misses := misses + 1) > MISSES:
            break
    return firm + frail


PATHS = 64
# The study runs about this many times as long as the screen's first runs. In a short run, a path
# that lingers by luck leaves the verdict open.
LONGER = 12
SEEDS = 4
AS_FOUND = 3  # how many failures are tried as they were found, if no simpler one will do
REHEARSAL = np.dtype([("claim", "<i8"), ("other_starts", "?"), ("evidence", "<U1000")])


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
        analyses=evidence_for(model),
    )


@dataclass(frozen=True, kw_only=True)
class Rehearsal(Plan):
    """A run that finds what `ecoepi run` would find for a counterexample's study.

    A row is a point as the solver takes it, and then the value of each of `names`. The record's
    `claim` is -1 unless the study refutes the theorem.
    """

    model: Model = field(compare=False)  # with one theorem
    names: Sequence[str]

    least_steps = 1

    @property
    def settings(self) -> list[object]:
        model, (theorem,) = self.model, self.model.theorems.values()
        formulas = model.behind(*theorem.formulas, *model.starts.values())
        parts = *formulas, *theorem.claims, model.means.chain, model.means.marks
        meaning = mapped(parts, prefix_form)
        return [*super().settings, meaning, [*model.thresholds], [*model.columns]]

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
        (name,), point = self.model.theorems, study.grid[np.arange(1)]
        known = self.model.with_thresholds(values)
        try:
            failed = (Ensemble.of(study).compute(point, range(PATHS))["status"] != 0).mean()
            graphs = GraphRun.of(study).compute(point, range(1))[:, 0]
            run = theorem_run(study, name, size_class(study)).after(graphs)
            applies = np.array([self.model.applies(name, known) and failed <= MOST_FAILED])
            (claims,) = run.verdicts(run.rows(known, applies)).records()
        except InputError:  # the equations switch too often for the step
            return -1, False, ""
        if not claims["refuted"].any():
            return -1, False, ""
        clarity = np.nan_to_num(claims["clarity"])
        k = np.lexsort((clarity, claims["from_here"], claims["refuted"]))[-1]
        reason = (findings := graphs["findings"][0])["evidence_reason"]
        fates = FATES[reason].tolist(), in_words(self.model, reason, findings).tolist()
        account = claims["account"][k].item()
        evidence = accounts.in_words(run.claims[k], self.model.states, account, *fates)
        return k, not claims["from_here"][k], evidence


def _studies_for(case: Case, failure: Failures) -> Iterator[Study]:
    """The valid studies of one failure: first with a round step, and then with the point's own."""
    values = failure.values(case)
    step_choice = step_choices(case.stepper, engine_rows(case.model, values))[0]
    plain = {name: snap(float(array[0])) for name, array in values.items()}
    for dt in (round_down(step_choice["dt"]), float(step_choice["dt"])):
        steps = LONGER * step_choice["steps"] * step_choice["dt"] / dt
        study = study_at(case.model, plain, dt, int(float(f"{steps:.0e}")), case.study.seed)
        if not any(problems_of(study)):
            yield study


def _rehearse(case: Case, failure: Failures) -> Asking[Counterexample | None]:
    if not (study := next(_studies_for(case, failure), None)):
        return None
    values = {name: np.array([value]) for name, value in sorted(study.values.items())}
    steppers = (replace(stepper_of(study), seed=study.seed + n) for n in range(SEEDS))
    runs = (Rehearsal(each, study.steps, model=case.model, names=[*values]) for each in steppers)
    rows = np.column_stack([engine_rows(case.model, values), *values.values()])
    found = yield [Request(run, rows, 1) for run in runs]
    if any(record["claim"][0, 0] < 0 for record in found):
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
