"""Run one rule: python -m ecoepi.workflow RULE CORES [STUDY]."""

import sys

from ecoepi.workflow.handover import hand_over

if __name__ == "__main__":
    if (status := hand_over(sys.argv[1:])) is not None:
        sys.exit(status)
    from ecoepi.workflow.server import leave, prepare_process

    prepare_process()
    from ecoepi.workflow.job import run_rule

    leave(run_rule(*sys.argv[1:]))
