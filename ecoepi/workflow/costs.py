"""What each rule usually costs, before anything has been measured.

The seconds are those of a machine that takes STEPS_A_SECOND. `python -m benchmarks waits` shows how
well they fit.
"""

import math

from ecoepi.ensemble.distribution import Distribution
from ecoepi.ensemble.steps import trial_request
from ecoepi.persistence.effort import most_faces, most_steps
from ecoepi.stores.ensemble import ensemble_bytes, ensemble_steps, trial_requests
from ecoepi.study.study import Study

STEPS_A_SECOND = 1.5e8  # path-steps, on one core
AUDIT_STEPS = 6e6  # for each point of each theorem
START_SECONDS = 3.0  # until Snakemake runs the first rule
RULE_SECONDS, STORE_SECONDS, FIGURE_SECONDS = 0.3, 0.8, 1.1
POINT_SECONDS = 3e-4  # to judge, tabulate or reduce one point
BYTES_A_SECOND = 1e8


def figure_count(rule: str, study: Study) -> int:
    """Estimate how many figures a rule draws."""
    if rule == "draw_audit":
        return len(study.model.theorems) // 2
    return 6 * (len(study.grid) > 1) + len(study.analyses) * min(len(study.grid), 6)


def expected_steps(rule: str, study: Study) -> float:
    """Estimate the path-steps with nothing cached. Short trial runs settle half the communities."""
    first = most_steps(study, len(study.grid) * most_faces(study))[0] / 2
    if rule == "simulate":
        return ensemble_steps(study) + first
    if rule == "locate_boundaries":  # boundaries cross a few edges in each line of the grid
        return first * study.refine * min(1, 4 / math.sqrt(len(study.grid))) * bool(study.axes)
    if rule == "check_step" and study.step_check and not trial_requests(study):
        return trial_request(study, study.grid).cost
    if rule == "analyse" and (run := Distribution.of(study)):
        return run.cost * len(study.grid)
    if rule == "audit_theorems" and study.audit:
        return AUDIT_STEPS * study.audit.points * len(study.model.theorems)
    return 0


def other_seconds(rule: str, study: Study, cores: int) -> float:
    """Estimate the time that a rule takes for all but its simulating."""
    if rule in ("draw_figures", "draw_audit"):
        return RULE_SECONDS + FIGURE_SECONDS * math.ceil(figure_count(rule, study) / cores)
    seconds = RULE_SECONDS
    if rule in ("simulate", "summarize"):
        seconds += STORE_SECONDS + ensemble_bytes(study) / BYTES_A_SECOND
    if rule in ("simulate", "summarize", "judge_theorems"):
        seconds += POINT_SECONDS * len(study.grid)
    return seconds
