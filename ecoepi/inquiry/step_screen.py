"""The step-size check of `simulate`, which must cost a small share of the run.

A few paths are first rerun at twice the step, at half their cost. Only points that then look
suspicious get the workflow's check at half the step.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ecoepi.analysis.estimates import by_path, mean_and_error
from ecoepi.analysis.reasons import EXTINCT
from ecoepi.analysis.summary import summarize_slab
from ecoepi.inquiry.step_check import compare, nearest_boundaries, step_table, step_warnings
from ecoepi.runs.batches import Need, Records
from ecoepi.runs.runs import STEP_CHECK_PATHS, Doubled, Ensemble
from ecoepi.store.ensemble import ensemble_arrays, ensemble_needs
from ecoepi.study.study import Study

SHARE = 1 / 32  # the share of the run's paths that the screen reruns
LEAST_PATHS = 8
SUSPICIOUS = 2.0  # standard errors
FREE_STEPS = 300_000  # path-steps that are always affordable, as they take about a millisecond
# At this dt times a rate, `milstein` inflates a variance by a tenth. A few paths cannot show that.
FAST = 0.2


def screened_step_warnings(
    study: Study, records: Mapping[str, np.ndarray], compute: Records
) -> list[str]:
    """A warning if the step dominates the error. `records` are as `ensemble_arrays` takes them."""
    if not study.step_check:
        return []
    ensemble, run = records["ensemble"], Ensemble.of(study)
    points = _candidates(study, records)
    budget = sum(need.cost for need in ensemble_needs(study).values()) / study.steps * SHARE
    budget = max(budget, FREE_STEPS / study.steps)
    blocks = max(1, int(budget / len(points) / LEAST_PATHS))
    paths = min(blocks * LEAST_PATHS, STEP_CHECK_PATHS, study.paths)
    [doubled] = compute([Need(Doubled.of(study), study.grid[points], paths)])
    suspects = [
        point
        for point, coarse in zip(points, doubled, strict=True)
        if _is_suspicious(study, ensemble[point, :paths], coarse)
    ]
    for point in suspects:
        index = np.array([point])
        own = ensemble_arrays(study, {name: values[index] for name, values in records.items()})
        slab = {name: values for name, (_, values) in own.items() if name != "trajectory"}
        summary = summarize_slab(study, slab, index)
        dying = (summary["fate"] == EXTINCT) | (summary["extinct_at_end"] > 0)
        # A large bias shows in a few paths.
        for count in sorted({min(study.paths, n) for n in (2 * LEAST_PATHS, STEP_CHECK_PATHS)}):
            [fine] = compute([Need(replace(run, level=1), study.grid[index], count)])
            table = step_table(study, index, dying, ensemble[index, :count], fine)
            if found := step_warnings(study, table, in_file=False):
                return found
    return []


def _candidates(study: Study, records: Mapping[str, np.ndarray]) -> np.ndarray:
    """The workflow's points, the two ends of the grid, and where the steps were hardest."""
    ensemble, last = records["ensemble"], len(study.grid) - 1
    if last < study.step_check:
        return np.arange(last + 1)
    rates = np.full((last + 1, len(study.model.states)), np.nan)
    if study.invasion_paths:
        rates = mean_and_error(
            by_path(records["invasion"]["invasion_rate"][:, : study.invasion_paths])
        )[0]
    extinct = np.where(ensemble["status"][..., None] == 0, ensemble["extinction_time"] >= 0, np.nan)
    summary = {
        "invasion_rate": rates,
        "extinction_probability": mean_and_error(by_path(extinct))[0],
    }
    hardest = ensemble["subdivided_steps"].sum(axis=1).argmax()
    return np.array(list(dict.fromkeys([*nearest_boundaries(study, summary), 0, last, hardest])))


def _is_suspicious(study: Study, own: np.ndarray, doubled: np.ndarray) -> bool:
    """Whether a point's paths at twice the step differ enough to call for the full check.

    For a scheme of order 1, the change on doubling the step equals the bias at the step itself.
    """
    sound = own["status"] == 0
    if study.steps < 4 or (doubled["status"][sound] != 0).any():
        return bool(sound.any())
    if study.scheme == "milstein" and np.median(own["fastest"]) > FAST:
        return True
    dying = np.fmin.reduce(own["final"]) < study.extinction_threshold
    return any(
        abs(row.change) > max(row.allowed / 2, SUSPICIOUS * np.nan_to_num(row.change_se))
        for row in compare(study, dying, own, doubled)
    )
