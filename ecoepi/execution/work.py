"""What the function of a stage is given. It is the same in the workflow and in `analyse`."""

from dataclasses import dataclass, field
from pathlib import Path

from ecoepi.execution.executor import Executor
from ecoepi.io.outputs import Outputs, SetAside
from ecoepi.io.zarr_files import ByPoint
from ecoepi.study.study import Study


@dataclass
class Work:
    """A stage reads `inputs`, asks `executor` for records, and writes `outputs`.

    It must ask for all its records before it has `ByWorkers` write, since `ecoepi prune` follows it
    no further. What it adds to the three lists is shown to the user.
    """

    study: Study
    executor: Executor
    inputs: Outputs
    outputs: Outputs
    folder: Path = Path()  # where the outputs will be, to name them in messages
    earlier: SetAside | None = None  # the last outputs, if only the points have changed since
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def summary(self) -> ByPoint:
        return ByPoint(self.inputs.store("summary.zarr"), self.study.grid.dims)
