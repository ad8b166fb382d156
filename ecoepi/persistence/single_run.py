"""Evidence for an ensemble that has no experiments.

Such an ensemble was made without invasion runs, or was stored by the first release. The ensemble
stands in for the experiment on the full system, and any invasion runs for the experiments on some
of the faces. So less can be decided.
"""

from dataclasses import replace

import numpy as np

from ecoepi.ensemble.estimates import Summary, significant_part, student
from ecoepi.persistence.community_run import E_FOLDS, NUMBERS, record_type
from ecoepi.persistence.evidence import CHANCE, LEAST_FALL, Evidence
from ecoepi.persistence.extrapolation import FAR
from ecoepi.persistence.linearisation import Response, Setting, apply, finite, resolvent
from ecoepi.persistence.observation import Window
from ecoepi.persistence.rare_events import unseen_processes
from ecoepi.structure.absence import never_present, stays_absent
from ecoepi.structure.conservation import conserved_totals
from ecoepi.structure.faces import NO_FACE, Faces, as_bits, least_faces, sinking_on
from ecoepi.structure.jacobian import WIDEST_GAP, Samples
from ecoepi.study.study import Study

PHASES = 256  # the number of times at which the forcing is sampled
MOST_HOLD = 0.4  # the share of the paths that must hold on, for a species to count as doing so


@np.errstate(all="ignore")
def evidence_of_summary(study: Study, summary: Summary, points: np.ndarray) -> Evidence:
    faces = _faces(study, summary, points)
    records = np.zeros(faces.absent.shape, record_type(len(study.model.states)))
    for name in NUMBERS:
        records[name] = np.nan if name.startswith(("rate", "level")) else 0
    records["window"], records["sound"] = study.window, faces.absent != NO_FACE
    trend_to_come, seasonal, damped, recovery = _from_the_equations(study, summary, points)

    def measure(
        target: np.ndarray, own: str, name: str, where: np.ndarray, extra: np.ndarray
    ) -> None:
        doubt = trend_to_come[:, None] * significant_part(summary, name + "_trend") + extra
        step = np.abs(summary[name + "_step"]) * 2 if name + "_step" in summary else 0.0
        values = summary[name], summary[name + "_se"], doubt, doubt, step
        for part, value in zip(("", "_se", "_below", "_above", "_step"), values, strict=True):
            target[own + part] = np.where(where, value, target[own + part])

    full, paths = records[:, 0], study.paths - summary["failed_paths"]
    is_species = np.arange(len(study.model.states)) < len(study.model.species)
    level = _is_level(study, summary, paths)
    measure(full, "rate", "drift_rate", is_species, seasonal)
    full["rate_above"] += recovery
    measure(full, "level", "time_average", level, np.where(seasonal > 0, np.inf, 0.0))
    full["paths"], full["e_folds"] = paths, summary["drift_rate"] * study.window
    # Without invasion runs to agree with it, a fall must be twice as deep.
    full["fading"] = full["e_folds"] < -LEAST_FALL * (1 if study.invasion_paths else 2)
    full["relaxed"], full["sinking"] = level & ~full["fading"], ~level & ~full["fading"]
    full["unexplored"], full["damped"] = ~level & ~is_species, damped & bool(study.invasion_paths)
    touched = summary["drift_rate"] == -np.inf
    full["at_zero"] = touched * np.where(
        summary["growth_rate_q95"] == -np.inf, summary["extinct_at_end"], 0.5
    )
    zero = (full["at_zero"] == 1)[:, is_species] | faces.never
    full["absorbed"][:, is_species] = zero & stays_absent(
        study.model.dynamics, points, study.t_end, zero
    )
    if study.invasion_paths:
        full["holding"] = summary["holding_share"] > MOST_HOLD
        full["fading"] &= ~(summary["holding_share"] > 0.1)
    for slot in range(1, faces.absent.shape[1] if study.invasion_paths else 1):
        own = np.pad(faces.home == slot, [(0, 0), (0, (~is_species).sum())])
        measure(records[:, slot], "rate", "invasion_rate", own, seasonal)
        records["absorbed"][:, slot] = own & (summary["invasion_rate"] == -np.inf)
        records["paths"][:, slot] = np.where(own, summary["invasion_paths"], 2).max(axis=1)
        records["relaxed"][:, slot], records["level_below"][:, slot] = True, np.inf
    shape = records.shape
    chance, reruns = np.full(shape, CHANCE), np.zeros(shape, int)
    return Evidence(study.model.dynamics, points, study.t_end, faces, records, chance, reruns)


def _faces(study: Study, summary: Summary, points: np.ndarray) -> Faces:
    dynamics = study.model.dynamics
    never = never_present(dynamics, points, study.t_end)
    sets = np.zeros(never.shape, int)
    if study.invasion_paths:
        # The first release's invasion runs did not keep a conserved total.
        usable = ~never & ~conserved_totals(dynamics, points)[..., : dynamics.species].any(axis=1)
        sets = summary["rare_set"][:, : dynamics.species] & ~as_bits(never)[:, None]
        sets = sets * usable * usable.all(axis=1, where=~never, keepdims=True)
    absent = np.sort(np.pad(sets, [(0, 0), (1, 0)]), axis=1)
    absent[:, 1:][np.diff(absent, axis=1) == 0] = NO_FACE
    absent = np.take_along_axis(absent, np.argsort(absent < 0, axis=1, kind="stable"), axis=1)
    home = np.where(sets > 0, (absent[:, None] == sets[..., None]).argmax(axis=2), NO_FACE)
    least = least_faces(dynamics, points, study.t_end, never)
    sinking = sinking_on(dynamics, points, study.t_end, absent, never, least)
    return Faces(absent, home, never, np.zeros(len(points), bool), *sinking)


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
    coordinates = np.where(is_species, np.log(np.maximum(mean, 1e-300)), mean)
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
        seasonal = seasonal + unseen_processes(seen, points, response.matrix, window, study.paths)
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
