"""What Snakemake needs to run the stages. `RULES` is the file that a Snakefile includes."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the Snakefile, workflow/, profiles/ and examples/; a checkout has them on top.
PROJECT = _PACKAGE / "project" if (_PACKAGE / "project").is_dir() else _PACKAGE.parent
RULES = str(PROJECT / "workflow" / "ecoepi.smk")
DEFAULT_STUDY_FILE = Path("config/config.yaml")
STUDY_FILE_VARIABLE = "ECOEPI_STUDY_FILE"  # how `ecoepi run` names the file
AUDIT_VARIABLE = "ECOEPI_AUDIT"  # how `ecoepi audit` says that it reports the findings itself
CONSOLE_VARIABLE = "ECOEPI_CONSOLE"  # set where `ecoepi run` shows the progress and the errors
SHOW_FLAG = "--show-snakemake"
INTERRUPTED = "Interrupted. Finished work is kept, and the same command carries on."
