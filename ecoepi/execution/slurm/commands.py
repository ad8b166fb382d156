"""Call Slurm's commands, which at real sites may answer late, with banners, or not at all."""

import os
import re
import subprocess
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

WORKER_NAME = "ecoepi-dask-worker"
RUN_VARIABLE = "ECOEPI_RUN"  # names a run, and starts the comment of each of its workers
SITE_VARIABLE = "ECOEPI_SITE"  # carries SITE_SETTINGS past Snakemake's plugin, which drops them
# The sbatch variables that say who pays and where jobs may run. The other SBATCH_ variables would
# override a worker's own size.
SITE_SETTINGS = (
    *("SBATCH_ACCOUNT", "SBATCH_QOS", "SBATCH_PARTITION", "SBATCH_RESERVATION"),
    *("SBATCH_CONSTRAINT", "SBATCH_WCKEY"),
)
ANSWER_SECONDS = 60
# How long a run waits when Slurm takes none of its jobs for a reason that may pass.
PATIENCE_SECONDS = 180
MAY_PASS = re.compile(
    r"MaxSubmit|GrpSubmit|submit limit|temporarily|timed out|Unable to contact|try again"
    r"|Zero Bytes|Transport endpoint|connect failure|Connection re|standby mode",
    re.IGNORECASE,
)
# Slurm may queue a job that can never run, and then gives one of these reasons. PartitionNodeLimit
# is not among them, since Slurm also gives it while nodes are down. Even these may show briefly, as
# after a restart, so they must last for HOPELESS_SECONDS.
NEVER_STARTS = re.compile(
    "Partition(Config|TimeLimit)|Invalid|BadConstraints|Per(Job|Node|Limit)|QOSMin|NotAllowed"
    "|not.permitted|not.in.group|Held|JobHold|NeverSatisfied|ReservationDeleted",
    re.IGNORECASE,
)
HOPELESS_SECONDS = 30
REMARK_SECONDS = 15  # a longer wait is explained
# At a site with several clusters, this variable tells squeue and scancel where the jobs are.
CLUSTERS = "SLURM_CLUSTERS"
PASSED_ON = ("SLURM_CONF", "SLURM_CONF_SERVER", CLUSTERS)
ENDED = {
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "BOOT_FAIL"),
    *("DEADLINE", "PREEMPTED"),
}


class Refusal(Exception):
    """A Slurm command failed. The message has Slurm's own words, if it gave any."""


class Listing(NamedTuple):
    state: str
    reason: str
    comment: str

    @property
    def is_hopeless(self) -> bool:
        return self.state == "PENDING" and bool(NEVER_STARTS.search(self.reason))

    def __str__(self) -> str:
        return self.state.lower() + ("" if self.reason == "None" else f" ({self.reason})")


def _call(words: list[str], text: str = "", settings: Mapping[str, str] | None = None) -> str:
    # A user's defaults for squeue and scancel would hide jobs, and a job's own allocation must
    # not pass to those that it submits.
    dropped = ("SQUEUE_", "SCANCEL_", "SBATCH_", "SLURM_")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
    environment |= {k: v for k, v in os.environ.items() if k in PASSED_ON}
    try:
        done = subprocess.run(
            words,
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=environment | dict(settings or {}),
            timeout=ANSWER_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise Refusal(f"{words[0]} timed out") from None
    except OSError as error:
        raise Refusal(f"{words[0]}: {error.strerror}") from None
    if done.returncode:
        raise Refusal(" ".join((done.stderr or done.stdout).split()) or f"{words[0]} failed")
    return done.stdout


def job_id_in(output: str) -> str | None:
    """The job id in sbatch's output, where a site's banner may put other numbers around it."""
    found = re.findall(r"Submitted batch job (\d+)", output)
    found = found or re.findall(r"(?m)^(\d+)(?:;\S+)?\s*$", output)
    return found[-1] if found else None


def submit(script: str, options: list[str], settings: Mapping[str, str]) -> str | None:
    """Submit a job, and return its id if sbatch tells it.

    `settings` are environment variables for sbatch.
    """
    return job_id_in(_call(["sbatch", *options], script, settings))


def queue(name: str) -> dict[str, Listing]:
    """This user's jobs of that name which Slurm remembers. Raises Refusal if it does not answer."""
    words = ["squeue", "--me", "--all", "--states=all", "--noheader", "--name", name]
    output = _call([*words, "--format", "%i|%T|%r|%k"])
    rows = re.findall(r"(?m)^(\d+)\|(\w+)\|([^|\n]*)\|(.*)$", output)
    return {job: Listing(*rest) for job, *rest in rows}


def live_jobs(name: str) -> dict[str, Listing]:
    return {job: listing for job, listing in queue(name).items() if listing.state not in ENDED}


def cancel(name: str, jobs: Collection[str]) -> bool:
    """The name protects a job that has the same id on another cluster."""
    try:
        if jobs:
            _call(["scancel", f"--name={name}", *jobs])
    except Refusal:
        return False
    return True


def cancel_all(name: str, comment: str = "", known: Collection[str] = ()) -> bool:
    """Cancel the jobs of that name whose comment starts with `comment`, and the `known` jobs.

    Returns False if any of them may be left.
    """
    for _ in range(3):
        try:
            live = live_jobs(name).items()
        except Refusal:
            cancel(name, known)
        else:
            if cancel(
                name, [j for j, one in live if j in known or one.comment.startswith(comment)]
            ):
                return True
        time.sleep(2)
    return False
