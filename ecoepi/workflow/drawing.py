"""Draw a study's figures side by side, and only those that an edit has changed."""

import functools
import hashlib
import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib

from ecoepi import figures
from ecoepi.execution.pools import Task
from ecoepi.figures.drawings import Drawing, save
from ecoepi.io.files import write_text
from ecoepi.workflow.job import Job
from ecoepi.workflow.ledger import State
from ecoepi.workflow.stamps import read_stamp, stamp_path

FORMATS = (".png", ".pdf")


def draw(job: Job, drawings: Sequence[Drawing]) -> Path:
    """Returns the folder that the figures are in."""
    (folder := job.staging / "figures").mkdir()
    data = job.data["studies"][job.name]
    plain = data | {
        "model": {k: v for k, v in data["model"].items() if k not in ("title", "source")}
    }
    record = job.folder / ".done" / f"{job.rule}.keys"
    before, keys, due = read_stamp(record), {}, []
    for drawing in drawings:
        keys[drawing.name] = _key(job, drawing, data if drawing.titled else plain)
        if keys[drawing.name] != before.get(drawing.name) or not _reuse(job, drawing.name, folder):
            due.append(drawing)
    tasks = [Task(save, (drawing, job.study, job.folder, folder), None) for drawing in due]
    with job.executor() as executor:
        list(executor.side_by_side(len(tasks))(tasks))
    # If the rule is killed before the new figures are in place, no old key may claim them.
    record.unlink(missing_ok=True)
    job.afterwards.append(functools.partial(write_text, record, json.dumps(keys)))
    return folder


def _key(job: Job, drawing: Drawing, data: dict[str, Any]) -> str:
    """Hash all that a figure depends on. Theorems' conclusions count only through `reads`."""
    conditions = [(name, own["when"]) for name, own in data["model"]["theorems"].items()]
    inputs = [read_stamp(stamp_path(job.results, rule, job.name)) for rule in drawing.reads]
    settings = [stamp.get("settings") for stamp in inputs]
    shown = data["model"] | {"theorems": conditions}, data["settings"] | {"analyses": None}
    return hashlib.sha256(json.dumps([shown, settings, _code()]).encode()).hexdigest()


@functools.cache
def _code() -> str:
    sources = sorted(Path(figures.__path__[0]).rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    return f"{digest.hexdigest()} {matplotlib.__version__}"


def _reuse(job: Job, name: str, folder: Path) -> bool:
    """Copy the last run's files, if they are still as they were written."""
    own = [item for item in job.ledger.items if item.partition(".")[0] == f"figures/{name}"]
    whole = {Path(item).suffix: item for item in own if job.ledger.state(item) == State.WHOLE}
    if job.ledger.earlier or whole.keys() != set(FORMATS):
        return False
    for suffix, item in whole.items():
        shutil.copy2(job.folder / item, folder / f"{name}{suffix}")
    return True
