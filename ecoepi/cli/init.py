"""`ecoepi init` and `ecoepi schema`, which write what a new project needs."""

import json
import shlex
import shutil
from pathlib import Path

from ecoepi.errors import InputError
from ecoepi.model.schema import ModelFile
from ecoepi.study.schema import StudyFile
from ecoepi.workflow import PROJECT


def schema_text(kind: str) -> str:
    """The JSON Schema of a study or model file, made from the classes that validate the files."""
    schema = (StudyFile if kind == "study" else ModelFile).model_json_schema()
    return json.dumps(
        {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema, indent=2
    )


def schema(kind: str) -> None:
    print(schema_text(kind))


STARTER = Path(__file__).parent / "starter"


def init(folder: Path) -> None:
    sources = {path.relative_to(STARTER): path for path in STARTER.rglob("*.yaml")}
    for pattern in ("Snakefile", "profiles/*/*.yaml", "examples/**/*.yaml", "examples/*.ipynb"):
        sources |= {path.relative_to(PROJECT): path for path in PROJECT.glob(pattern)}
    files = {name: path.read_text(encoding="utf-8") for name, path in sources.items()}
    files |= {Path(f"schemas/{kind}.json"): schema_text(kind) for kind in ("study", "model")}
    if taken := [str(name) for name in (*files, Path("slurm")) if (folder / name).exists()]:
        raise InputError(
            f"{folder}: already has {', '.join(sorted(taken)[:3])}, so nothing was written. "
            "Name a new folder."
        )
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    # `--profile slurm` looks in ./slurm. Windows lets few users make links.
    try:
        (folder / "slurm").symlink_to(Path("profiles", "slurm"), target_is_directory=True)
    except OSError:
        shutil.copytree(folder / "profiles" / "slurm", folder / "slurm")
    print(
        f"Wrote a project to {folder}. Next:\n\n  cd {shlex.quote(str(folder))}\n  ecoepi run\n\n"
        "Then open results/report.html, and put your own equations in models/my_model.yaml."
    )
