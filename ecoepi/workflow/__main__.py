"""Run one rule: python -m ecoepi.workflow RULE SETTINGS CORES LOG."""

import errno
import gc
import json
import logging
import os
import signal
import sys
from pathlib import Path

from ecoepi.errors import InputError, RunError

log = logging.getLogger("ecoepi")
OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(rule: str, settings: str, cores: str, log_file: str) -> int:
    # Dask owns the parallelism.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    # Figures go to files, so a notebook's backend and complaints about a matplotlibrc are beside
    # the point.
    os.environ["MPLBACKEND"] = "agg"
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from ecoepi.workflow.job import Job
    from ecoepi.workflow.stages import run_rule

    # So that the clusters are closed, and their jobs cancelled, on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    cluster = json.loads(os.environ.get("ECOEPI_CLUSTER", "{}"))
    job = Job(rule, Path(settings), int(cores), cluster)
    logging.raiseExceptions = False  # a full disk is reported below, once
    console, file = logging.StreamHandler(), logging.FileHandler(log_file, "w", "utf-8")
    console.setFormatter(logging.Formatter(f"{job.name or 'report'}: %(message)s"))
    console.addFilter(lambda record: record.levelno != logging.WARNING)  # shown at the run's end
    file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log.handlers, log.propagate = [console, file], False
    log.setLevel(logging.INFO)
    try:
        run_rule(job)
    except (InputError, RunError) as error:
        log.error("%s", error)
    except KeyboardInterrupt:
        log.error("Interrupted. Finished work is kept, and the same command carries on.")
    except PermissionError as error:
        log.error(
            "%s cannot be written or replaced (%s). If another program has it open, close it, and "
            "run the same command again.",
            error.filename2 or error.filename,
            error.strerror,
        )
    except Exception as error:
        if isinstance(error, OSError) and error.errno in OUT_OF_SPACE:
            log.error(
                "Out of disk space in %s (%s). Finished work is kept: make room, for example with "
                "`ecoepi prune`, and run the same command again.",
                job.results,
                error.strerror,
            )
        else:
            log.exception("The rule %s failed unexpectedly.", rule)
    else:
        return 0
    return 1


if __name__ == "__main__":
    # A rule's process lives for seconds, and a fifth of that would go on collecting garbage
    # among the imports and on tearing them down.
    gc.set_threshold(200_000, 20, 100)
    status = main(*sys.argv[1:])
    if "distributed" in sys.modules:  # its exit handlers end the workers
        gc.freeze()
        sys.exit(status)
    logging.shutdown()
    sys.stderr.flush()
    os._exit(status)
