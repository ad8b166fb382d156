"""What the tests share: small models, reference values, and a project to run the workflow in."""

import json
import os
import signal
import subprocess
import sys
import tarfile
import textwrap
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from ruamel.yaml import YAML

import ecoepi
from ecoepi.execution.executor import InProcess
from ecoepi.io.yaml_files import Document
from ecoepi.model.reader.load import build_model
from ecoepi.solver.integrate import Stepper
from ecoepi.study.study_file import load_project

ROOT = Path(__file__).parents[1]
REFERENCE = YAML(typ="safe").load(Path(__file__).with_name("reference.yaml"))
LOGISTIC = {
    "species": {"x": 1.0},
    "parameters": {"r": 0.5, "a": 0.5, "sigma": 0.3},
    "equations": {"dx": "x*(r - a*x)*dt + sigma*x*dB"},
}
SCHEMES = ["log_milstein", "milstein", "taylor15"]
# Standard errors allowed in a comparison: a chance of 6e-5 each.
Z = 4
starts_below_threshold = pytest.mark.filterwarnings("ignore:.* below extinction_threshold")


def model(**sections):
    return build_model(Document("test", json.loads(json.dumps(sections))), "test")


def logistic(**sections):
    return model(**LOGISTIC | sections)


def stepper(model, scheme="log_milstein", dt=0.01, seed=1):
    return Stepper(model.dynamics, scheme, dt, 1e-6, seed)


def point(model, scenario=None, **values):
    known = model.with_thresholds(model.defaults | model.file.scenarios.get(scenario, {}) | values)
    return np.array([[known[name] for name in model.columns]], float)


def summary_of(model, **keys):
    return ecoepi.summarize(ecoepi.simulate(model, **{"keep_paths": 0} | keys))


def judged(model, **keys):
    return ecoepi.analyse(model, **{"keep_paths": 0, "analyses": []} | keys)


def final_of(model, **keys):
    """Of the first path, over the states."""
    return ecoepi.simulate(model, paths=1, invasion=False, step_check=0, **keys)["final"].values[0]


def compute(requests):
    """The records of each request, with no cache but this call's own."""
    return InProcess().records(requests)


def case_name(case):
    return "-".join(str(case[k]) for k in ("model", "scenario", "set", "equation") if k in case)


def write_yaml(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    YAML().dump(data, path)
    return path


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


class Project:
    """A folder with a model and a study file, in which the real workflow runs."""

    def __init__(self, folder, study, model=LOGISTIC, **top):
        self.folder, self.model = folder, json.loads(json.dumps(model))
        self.config = {"studies": {"s": {"model": "model.yaml", **study}}, **top}
        self.results = folder / "results"

    @property
    def study(self):
        return next(iter(self.config["studies"].values()))

    def save(self):
        write_yaml(self.folder / "model.yaml", self.model)
        return write_yaml(self.folder / "study.yaml", self.config)

    def command(self, *words):
        self.save()
        return [sys.executable, "-m", "ecoepi", "run", "study.yaml", *words]

    @contextmanager
    def started(self, command, **options):
        """In a session of its own, which is ended afterwards whatever happens."""
        with (self.folder / "output.txt").open("w") as output:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                **options,
            )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    @property
    def output(self):
        return (self.folder / "output.txt").read_text()

    def call(self, command, succeeds=True, **options):
        with self.started(command, **options) as process:
            assert (process.wait(400) == 0) == succeeds, self.output
        return self.output

    def run(self, *words, **options):
        return self.call(self.command(*words), **options)

    def simulate(self, name="s"):
        """The first rule alone; gives paths computed and reused."""
        self.run(f"results/{name}/ensemble.zarr")
        return self.counts(name)

    def counts(self, name="s"):
        run = json.loads((self.results / name / "run.json").read_text())
        return run["paths_computed"], run["paths_reused"]

    def ecoepi(self, *words, succeeds=True):
        self.save()
        return self.call([sys.executable, "-m", "ecoepi", *words], succeeds)

    def packs(self, kind="ensemble"):
        return sorted(self.results.glob(f".cache/v1/{kind}-*/*.pack"))

    def simulated(self):
        """All packs but those of verdicts, and when each ensemble was made."""
        packs = [pack for pack in self.packs("*") if pack not in self.packs("theoremrun")]
        return packs + self.assembled()

    def assembled(self):
        return [path.stat().st_mtime_ns for path in sorted(self.results.glob("*/run.json"))]

    def loaded(self, name="s"):
        return load_project(self.save()).studies[name]

    def assert_equals_clean_run(self, name="s"):
        keys = {k: v for k, v in self.config["studies"][name].items() if k != "model"}
        clean = ecoepi.simulate(self.folder / "model.yaml", **keys)
        xr.testing.assert_identical(
            xr.open_zarr(self.results / name / "ensemble.zarr").load(), clean
        )


def with_startup_code(folder, code, **variables):
    """An environment in which every Python process first runs `code`, to imitate another system."""
    folder.mkdir(exist_ok=True)
    (folder / "sitecustomize.py").write_text(textwrap.dedent(code))
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return os.environ | {"PYTHONPATH": paths} | variables


def descendants(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def listening(processes):
    """The (host, port) of every socket on which these processes listen."""
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [tuple(c.laddr) for c in process.net_connections() if c.status == "LISTEN"]
    return found


def released(version, folder):
    """A project with its results, as the first release of that store format left them."""
    with tarfile.open(ROOT / "tests" / "stores" / f"format_{version}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return Project(folder, {})
