"""ecoepi init"""

import shlex
import shutil
from pathlib import Path

from ecoepi.commands.schema import schema_text
from ecoepi.errors import InputError
from ecoepi.workflow import PROJECT

STARTER = Path(__file__).parent / "starter"


def main(folder: Path) -> None:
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
