import ecoepi
from ecoepi.files.stores import ByPoint
from ecoepi.inquiry.step_check import check_step, step_warnings
from ecoepi.runs.uncached import compute
from ecoepi.study.study_file import study_from_keys


def checked(name, **keys):
    built = ecoepi.load_model(name)
    study = study_from_keys(built, keys)
    summary = ecoepi.summarize(ecoepi.simulate(built, **keys | {"step_check": 0}))
    table = check_step(study, ByPoint(summary, study.grid.names), compute)
    return table, step_warnings(study, table)


def test_a_coarse_step_is_warned_about_and_the_step_it_advises_is_not():
    table, (warning,) = checked("fear_cooperation", t_end=500, dt=0.25)
    advised = table["dt_to_use"].min()
    assert advised < 0.25
    assert f"Use dt: {advised:g}" in warning
    assert checked("fear_cooperation", t_end=500, dt=advised)[1] == []


def test_the_points_nearest_a_boundary_are_checked_first():
    sweep = {"m": {"from": 0.02, "to": 0.3, "num": 15}}
    table, _ = checked("fear_cooperation", sweep=sweep, t_end=300, paths=16, step_check=1)
    assert set(table["m"]) == {0.14}
