"""Write counterexamples as studies that `ecoepi run` takes."""

import textwrap
from pathlib import Path

from ecoepi.io.files import write_text
from ecoepi.study.standalone import model_text, study_text
from ecoepi.study.study import Study
from ecoepi.workflow.job import Job
from ecoepi.workflow.outputs import final_name


def write_counterexample(
    job: Job, name: str, study: Study, model_file: str, remark: str = ""
) -> str:
    """Returns the file's path from the study's folder."""
    (folder := job.staging / "counterexamples").mkdir(exist_ok=True)

    def write(name: str, text: str) -> str:
        """Returns the name that it will have, which differs if the user has edited the last one."""
        write_text(folder / name, text)
        return final_name(job.ledger, f"{folder.name}/{name}", folder / name)

    model = Path(write(model_file, model_text(job.study))).name
    remark = "".join(char if char.isprintable() else " " for char in remark)
    comment = "".join(f"# {line}\n" for line in textwrap.wrap(remark, 98))
    return write(
        f"{name}.yaml", comment + study_text(name, study, "results/counterexamples", model)
    )
