"""The `ecoepi` command. Each subcommand imports what it needs, so that --help answers at once."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from ecoepi.errors import InputError, RunError
from ecoepi.workflow import DEFAULT_STUDY_FILE, SHOW_FLAG

# The module that has each command's function, which has the command's name.
MODULES = {
    "init": "init",
    "schema": "init",
    "run": "run",
    "audit": "run",
    "check": "check",
    "models": "models",
    "import_latex": "models",
    "prune": "prune",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ecoepi",
        description="Extinction maps, phase diagrams and theorem checks for stochastic "
        "eco-epidemic models.",
    )
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    study_file = f"a study file (default: {DEFAULT_STUDY_FILE.as_posix()})"

    init = commands.add_parser("init", help="write a ready project")
    init.add_argument("folder", metavar="DIR", type=Path)

    run = commands.add_parser(
        "run",
        help="run the studies in a file",
        usage=f"ecoepi run [F] [{SHOW_FLAG}] [Snakemake options]",
    )
    run.add_argument("file", metavar="F", nargs="?", help=study_file)
    run.add_argument(SHOW_FLAG, action="store_true", help="show Snakemake's own output")

    audit = commands.add_parser(
        "audit",
        help="search a model's parameters for counterexamples to its theorems",
        epilog="Other options are Snakemake's, such as --cores 4 or --profile slurm.",
        allow_abbrev=False,
    )
    audit.add_argument("model", metavar="MODEL", help="a built-in name or a file")
    audit.add_argument("--points", metavar="N", help="for each theorem (default: 1000)")
    audit.add_argument(
        "--factor", metavar="F", help="how far values vary, either way (default: 10)"
    )
    audit.add_argument("--seed", metavar="S", help="decides the points and the noise (default: 1)")

    check = commands.add_parser("check", help="check a study or model file, and size up its work")
    check.add_argument("file", metavar="F", type=Path, nargs="?", default=DEFAULT_STUDY_FILE)

    latex = commands.add_parser("import", help="print a model file made from LaTeX equations")
    latex.add_argument("file", metavar="FILE", type=Path, help="a paper's source, or a part of it")
    which = latex.add_mutually_exclusive_group()
    which.add_argument("--list", dest="only_list", action="store_true", help="list its systems")
    which.add_argument("--system", metavar="N", type=int, help="import the Nth of that list")
    latex.set_defaults(command="import_latex")  # no function can be called import

    models = commands.add_parser("models", help="list the models, or show one")
    models.add_argument("name", metavar="NAME", nargs="?", help="a built-in name or a file")
    models.add_argument(
        "--kernel",
        metavar="SCHEME",
        nargs="?",
        const="log_milstein",
        choices=["log_milstein", "milstein", "taylor15"],
        help="print the numba kernel made from the model",
    )

    prune = commands.add_parser("prune", help="free the cache entries that no study uses")
    prune.add_argument(
        "file", metavar="F", type=Path, nargs="?", default=DEFAULT_STUDY_FILE, help=study_file
    )
    prune.add_argument("-n", "--dry-run", action="store_true", help="only say what would go")
    prune.add_argument("-y", "--yes", action="store_true", help="do not ask first")

    schema = commands.add_parser("schema", help="print a JSON Schema for your editor")
    schema.add_argument("kind", choices=["study", "model"])
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows console may have no Greek
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    if words[:1] == ["run"] and words[1:] not in (["-h"], ["--help"]):
        options = {"command": "run", "words": words[1:]}  # Snakemake will parse them
    elif words[:1] == ["audit"]:
        known, rest = parser.parse_known_args(words)
        options = vars(known) | {"options": rest}
    else:
        options = vars(parser.parse_args(words))
    if options.pop("version", False):
        print(import_module("importlib.metadata").version("ecoepi"))
        return 0
    if not (command := str(options.pop("command") or "")):
        parser.print_help()
        return 2
    try:
        return int(
            getattr(import_module(f"ecoepi.cli.{MODULES[command]}"), command)(**options) or 0
        )
    except (InputError, RunError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
