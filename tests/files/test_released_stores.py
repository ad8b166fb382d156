"""Each zip holds the two stores of a small study, as the first release of its format wrote them."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import ecoepi
from ecoepi.store.ensemble import FORMAT_VERSION

KEYS = {"sweep": {"beta": [0.05, 0.2]}, "paths": 4, "t_end": 20, "keep_paths": 1, "time_points": 5}


@pytest.fixture(scope="module", params=range(1, FORMAT_VERSION + 1))
def stores(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(Path(__file__).with_name(f"format_{request.param}.zip"), folder)
    return [xr.open_zarr(folder / f"{name}.zarr").load() for name in ("ensemble", "summary")]


def test_a_released_ensemble_gives_its_released_summary(stores):
    ensemble, summary = stores
    found = ecoepi.summarize(ensemble)[list(summary)]
    # A later release may be more careful than the one that judged these few short paths.
    same = found["fate"] == summary["fate"]
    assert (same | (found["fate"] == "undecided")).all()
    found["t_end_needed"] = found["t_end_needed"].where(same)
    numbers = [name for name in summary if name not in ("fate", "reason")]
    xr.testing.assert_allclose(found[numbers], summary[numbers], 1e-12, 1e-15)


def test_a_seed_still_gives_the_released_paths(stores):
    """To the single precision of the normals, whose rounding may differ between kinds of CPU."""
    names = ["final", "time_average", "growth_rate", "trajectory", "invasion_rate"]
    xr.testing.assert_allclose(
        ecoepi.simulate("holling3", **KEYS)[names], stores[0][names], rtol=1e-5, atol=1e-7
    )
