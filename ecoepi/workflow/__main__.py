"""Run one rule: python -m ecoepi.workflow RULE SETTINGS CORES."""

import sys

from ecoepi.workflow.handover import hand_over

if __name__ == "__main__":
    if (status := hand_over(sys.argv[1:])) is not None:
        sys.exit(status)
    from ecoepi.workflow.rule_process import leave, prepare_process, run

    prepare_process()
    leave(run(*sys.argv[1:]))
