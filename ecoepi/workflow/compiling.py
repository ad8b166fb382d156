"""Compile what a run's studies will need, on a core that would otherwise wait."""

import os
from pathlib import Path

import numpy as np

from ecoepi.execution.pools import end_with_parent
from ecoepi.execution.requests import stepper_of
from ecoepi.solver.compile import load_driver, load_kernel
from ecoepi.solver.integrate import needs_plain_driver
from ecoepi.workflow.snapshot import Snapshot


def compile_ahead(part: str, snapshot: str, *names: str) -> None:
    """Compile the "drivers" or the "kernels", as `part` says, of the studies with those names.

    A rule that needs one of them meanwhile waits for its lock.
    """
    end_with_parent(os.getppid())
    studies = Snapshot.read(Path(snapshot)).project.studies
    for study in map(studies.__getitem__, names):
        variant = stepper_of(study).variant(study.grid[np.arange(1)][0])
        load_kernel(variant) if part == "kernels" else load_driver(needs_plain_driver(variant))
