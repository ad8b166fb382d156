"""A model with every kind of process goes through the whole workflow."""

import pandas as pd
import pytest
import xarray as xr
from helpers import Project

MODEL = {
    "species": {"x": 1.0, "y": 0.3},
    "parameters": {"q": 0.2, "p": 0.1, "tau": 0.505, "size": 0.2},
    "regimes": {"generator": [["-q", "q"], [0.3, -0.3]], "values": {"r": [1, 0.4]}},
    "jumps": {
        "dN": {"rate": "x", "marks": {"u": "uniform(-size, size/2)"}, "compensated": True},
        "dP": {"every": 2.345},
    },
    "equations": {
        "dx": "x*(r - x(t - tau) - y)*dt + 0.1*x*dB1 + u*x*dN - p*x*dP",
        "dy": "y*(x - 0.5*step(mod(t, 4.69) - 1))*dt + 0.3*sqrt(y)*dB2",
    },
    "thresholds": {"R": "mean(r + log(1 + u))"},
    "theorems": {"coexistence": {"when": ["R > 0"], "then": ["persistent(y)"]}},
}


@pytest.mark.long
def test_the_numbers_are_the_same_however_they_are_divided_and_only_new_ones_are_computed(tmp_path):
    study = {"sweep": {"size": [0.1, 0.3]}, "paths": 5, "t_end": 60, "settle": 1}
    project = Project(tmp_path, study | {"analyses": ["paths", "density"]}, MODEL)
    project.simulate()
    project.study.update(sweep={"size": [0.1, 0.2, 0.3]}, paths=21)
    project.run()
    assert project.counts() == (53, 10)
    project.assert_equals_clean_run()

    folder = project.results / "s"
    summary = pd.read_csv(folder / "summary.csv").query("species == 'y'")
    assert (summary["growth_rate"] == -float("inf")).all()
    assert summary["reason"].str.contains("absorbed at 0 in the end").all()
    assert set(pd.read_csv(folder / "theorems.csv")["verdict"]) == {"refuted"}
    regimes = xr.open_zarr(folder / "analyses" / "distribution.zarr")["trajectory_regime"]
    assert set(regimes.values.ravel()) == {1, 2}
    page = (project.results / "report.html").read_text()
    for words in ("is a pulse every", "with the generator", "The Gaussian does not apply"):
        assert words in page
    project.ecoepi("check", "results/s/counterexamples/against_coexistence.yaml")
