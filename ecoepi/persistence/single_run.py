"""Evidence from an ensemble alone, for a study without community runs.

The ensemble stands in for the run of the full community, and no other is run. So less is decided.
"""

from dataclasses import replace

import numpy as np

from ecoepi.ensemble.estimates import Summary, significant_part, student
from ecoepi.persistence.community_run import E_FOLDS, NUMBERS, record_type
from ecoepi.persistence.error_budget import CHANCE
from ecoepi.persistence.evidence import LEAST_FALL, Evidence
from ecoepi.persistence.extrapolation import FAR
from ecoepi.persistence.fates import Judgement, judge
from ecoepi.persistence.linearisation import Response, Setting, apply, finite, resolvent
from ecoepi.persistence.observation import Window
from ecoepi.persistence.rare_events import rare_event_bounds
from ecoepi.persistence.reasons import UNDECIDED, Reason
from ecoepi.structure.absence import never_present, stays_absent
from ecoepi.structure.conservation import conserved_totals
from ecoepi.structure.faces import NO_FACE, Faces, least_faces, sinking_on
from ecoepi.structure.jacobian import WIDEST_GAP, Samples
from ecoepi.study.study import Study
from ecoepi.tolerances import SMALLEST

PHASES = 256  # the number of times at which the forcing is sampled


class SingleRun:
    least_fall = 2 * LEAST_FALL  # twice as deep, since there is no community run to agree with it

    @np.errstate(all="ignore")
    def __init__(self, study: Study, summary: Summary, points: np.ndarray) -> None:
        self.study, self.summary, self.points = study, summary, points
        found = _from_the_equations(study, summary, points)
        self.trend_to_come, self.seasonal, self.damped, self.recovery = found

    def measured_faces(self, never: np.ndarray) -> np.ndarray:
        return np.zeros((len(never), 1), int)

    def measure(
        self, records: np.ndarray, field: str, name: str, where: np.ndarray, doubt: np.ndarray
    ) -> None:
        """Fill in a field of the records, and its errors, from the summary's estimate `name`."""
        summary = self.summary
        doubt = self.trend_to_come[:, None] * significant_part(summary, name + "_trend") + doubt
        step = np.abs(summary[name + "_step"]) * 2 if name + "_step" in summary else 0.0
        values = summary[name], summary[name + "_se"], doubt, doubt, step
        for part, value in zip(("", "_se", "_below", "_above", "_step"), values, strict=True):
            records[field + part] = np.where(where, value, records[field + part])

    @np.errstate(all="ignore")
    def evidence(self) -> Evidence:
        study, summary, points = self.study, self.summary, self.points
        system = study.model.dynamics, points, study.t_end
        never = never_present(*system)
        absent = self.measured_faces(never)
        sinking = sinking_on(*system, absent, never, least_faces(*system, never))
        faces = Faces(absent, never, np.zeros(len(points), bool), *sinking)
        records = np.zeros(absent.shape, record_type(len(study.model.states)))
        for name in NUMBERS:
            records[name] = np.nan if name.startswith(("rate", "level")) else 0
        records["window"], records["valid"] = study.window, absent != NO_FACE

        full, paths = records[:, 0], study.paths - summary["failed_paths"]
        is_species = np.arange(len(study.model.states)) < len(study.model.species)
        level = _is_level(study, summary, paths)
        self.measure(full, "rate", "drift_rate", is_species, self.seasonal)
        full["rate_above"] += self.recovery
        self.measure(full, "level", "time_average", level, np.where(self.seasonal > 0, np.inf, 0.0))
        full["paths"], full["e_folds"] = paths, summary["drift_rate"] * study.window
        full["fading"] = full["e_folds"] < -self.least_fall
        full["relaxed"], full["sinking"] = level & ~full["fading"], ~level & ~full["fading"]
        full["unexplored"] = ~level & ~is_species
        touched = summary["drift_rate"] == -np.inf
        nearly_all = summary["growth_rate_q95"] == -np.inf
        full["at_zero"] = touched * np.where(nearly_all, summary["extinct_at_end"], 0.5)
        zero = (full["at_zero"] == 1)[:, is_species] | never
        full["absorbed"][:, is_species] = zero & stays_absent(*system, zero)
        chance, reruns = np.full(absent.shape, CHANCE), np.zeros(absent.shape, int)
        return Evidence(*system, faces, records, chance, reruns)


def judged_alone(study: Study, summary: Summary, points: np.ndarray) -> tuple[Evidence, Judgement]:
    if study.observe:
        n = len(study.model.states)
        summary = {name: u[:, :n] if u.ndim == 2 else u for name, u in summary.items()}
    judgement = judge(evidence := SingleRun(study, summary, points).evidence())
    judgement.reason[judgement.fate == UNDECIDED] = Reason.NO_INVASION_RUNS
    if study.model.finite_series or study.uncertain:  # whose paths are not the points' own
        why = Reason.SERIES_ENDS if study.model.finite_series else Reason.UNCERTAIN
        judgement.reason[judgement.reason != Reason.VARIABLE] = why
        judgement.voice[:] = NO_FACE  # with no attractor, no claim is judged
    return evidence, judgement


def _is_level(study: Study, summary: Summary, paths: np.ndarray) -> np.ndarray:
    """Whether each state's average is about the same in both halves of the window."""
    z, species = student(CHANCE, paths)[:, None], len(study.model.species)
    error = z * summary["level_trend_se"]
    level = (np.abs(summary["level_trend"]) <= FAR / 2 + error) & (error < 1)
    spread = summary["time_average_q95"] - summary["time_average_q05"]
    slack = 0.05 * spread + 1e-3 * np.abs(summary["time_average"])
    steady = np.abs(summary["time_average_trend"]) <= slack + z * summary["time_average_trend_se"]
    return np.hstack([level[:, :species], steady[:, species:]])


def _from_the_equations(
    study: Study, summary: Summary, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Four things that the equations say at the mean state.

    They are how many times its trend an estimate may have yet to move, how far the forcing in the
    window is from typical for each drift, whether disturbances die away, and how much a dying
    species' rate may yet recover.
    """
    dynamics, n = study.model.dynamics, len(study.model.states)
    is_species, mean = np.arange(n) < dynamics.species, np.nan_to_num(summary["time_average"])
    dying = is_species & ~(summary["drift_rate"] * study.window > -LEAST_FALL)
    coordinates = np.where(is_species, np.log(np.maximum(mean, SMALLEST)), mean)
    phases = (np.arange(PHASES) + 0.5)[: PHASES if dynamics.forced else 1] / PHASES
    times = np.tile(study.burn_in + phases * study.window, (len(points), 1))
    coordinates = np.repeat(coordinates[:, None], len(phases), axis=1)
    seen = Samples.of(dynamics, points, coordinates, times)
    setting = Setting.of(seen, conserved_totals(dynamics, points), dying, study.window)
    response = Response.about(seen, setting, np.zeros_like(dying))
    among = np.where(dying[:, None] | dying[..., None], -np.eye(n) * 1e9, response.jacobian)
    rates = np.linalg.eigvals(among) * study.window
    scattered = np.random.default_rng(0).uniform(size=len(phases)) / PHASES
    later = study.burn_in + (phases + scattered) * 1000 * study.window + 0 * times
    seasonal = np.abs(response.shift(replace(seen, times=later, eras=later)))
    if dynamics.processes:
        edges = np.array([study.burn_in, study.t_end]) / study.dt
        window = Window(study.dt, edges, whole_periods=False)
        seasonal = seasonal + rare_event_bounds(seen, points, response.matrix, window, study.paths)
        # One state, in one regime and without its past, says nothing of stability.
        rates = np.abs(rates) if dynamics.delays or dynamics.chain else rates
    recovery = np.zeros(mean.shape)
    is_typical = (summary["final_q05"] <= mean) & (mean <= summary["final_q95"])
    is_moving = ~dying & ~(is_typical & (significant_part(summary, "time_average_trend") == 0))
    if len(index := np.flatnonzero(dying.any(axis=1) & is_moving.any(axis=1))):
        recovery[index] = _recovery(seen.at(index), dying[index], study.window)
    to_come = 4 / np.abs(rates).min(axis=1).clip(1e-9, 2)
    return to_come, seasonal, rates.real.max(axis=1) < -E_FOLDS, recovery


def _recovery(seen: Samples, dying: np.ndarray, window: float) -> np.ndarray:
    """How much the rates of the `dying` species rise, as the others go to where they would rest.

    After an epidemic the susceptibles may take far longer than the run to come back. They are
    followed in ever longer implicit steps, each of which changes a species at most e-fold.
    """
    is_species = np.arange(dying.shape[1]) < seen.dynamics.species
    here, held = seen.moved(-WIDEST_GAP * dying), dying[:, None] | dying[..., None]
    for tau in window * np.geomspace(0.01, 1e6, 60):
        drift = np.where(dying, 0.0, finite(here.drift()).mean(axis=1))
        move = tau * apply(resolvent(np.where(held, 0.0, finite(here.jacobian())), tau), drift)
        here = here.moved(np.where(is_species, move.clip(-1, 1), move))
    return np.where(dying, np.fmax((here.drift() - seen.drift()).mean(axis=1), 0), 0.0)
