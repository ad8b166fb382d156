"""How well the wait is foretold is a matter for `benchmarks/waits.py`. These test its parts."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import logistic

from ecoepi.persistence.community_run import CommunityRun
from ecoepi.pipeline import forecast
from ecoepi.pipeline.forecast import judging_seconds, sample_of
from ecoepi.study.study_file import study_from_keys


def test_a_sample_reaches_every_part_of_a_map():
    study = study_from_keys(logistic(), {"sweep": dict.fromkeys("ra", np.linspace(1, 2, 32))})
    rows, columns = np.unravel_index(sample_of(study, 32), study.grid.shape)
    assert len(set(zip(rows // 8, columns // 8, strict=True))) == 16


def test_rounds_and_confirmations_count_where_they_will_be_needed(monkeypatch):
    """The clock is one that counts the path-steps of the community runs."""
    clock, compute = [0.0], CommunityRun.compute

    def counting(run, rows):
        clock[0] += run.cost * len(rows)
        return compute(run, rows)

    monkeypatch.setattr(CommunityRun, "compute", counting)
    monkeypatch.setattr(forecast, "time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def seconds(r, claim):
        built = logistic(theorems={"t": {"then": [claim]}})
        keys = {"set": {"x": 1e-3, "r": r}, "t_end": 5}
        return judging_seconds(study_from_keys(built, keys), speed=1e9)

    clear, open_, refuted = (
        seconds(20, "persistent(x)"),
        seconds(0.0451, "persistent(x)"),
        seconds(20, "extinct(x)"),
    )
    assert open_[0] > clear[0] == refuted[0] > 0
    assert refuted[1] > clear[1] == 0


def test_dear_first_steps_are_not_taken_for_the_speed_of_the_whole_run(monkeypatch):
    """The clock is one that counts the steps: a second for the first, and 1e-6 for each."""
    clock = [0.0]

    def integrate(stepper, points, paths, marks):
        clock[0] += 1 + 1e-6 * marks[-1]

    monkeypatch.setattr(forecast, "integrate", integrate)
    monkeypatch.setattr(forecast, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    study = study_from_keys(logistic(), {"paths": 1, "t_end": 1e6, "dt": 0.01})
    assert forecast.speed_of(study) == pytest.approx(1e8 / 101)
