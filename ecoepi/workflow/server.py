"""A process that imports the libraries once for a whole run, and copies itself for each rule.

Importing takes longer than most rules do. The server does it while Snakemake starts, and every rule
still has a process of its own. It ends when the run does.
"""

import contextlib
import functools
import gc
import json
import logging
import os
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import NoReturn

from ecoepi.workflow.handover import COMPILE, SERVER_VARIABLE, is_same_user

# The libraries that the stages' modules import only when they use them. All are imported in about
# the order of their first use, and a rule that comes early imports what it still lacks by itself.
EARLY = ("ecoepi.workflow.job", "zarr", "dask.array")
LATE = ("matplotlib.backends.backend_pdf", "matplotlib.backends.backend_agg", "fontTools.subset")


def prepare_process() -> None:
    """Set up the process for a rule. Call this before any numerical library is imported."""
    # The workers already use the cores, so the libraries must not start threads of their own.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    # Figures go to files, so a notebook's backend and complaints about a matplotlibrc are beside
    # the point.
    os.environ["MPLBACKEND"] = "agg"
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    # A rule lives for seconds, and a fifth of that would go on collecting garbage.
    gc.set_threshold(200_000, 20, 100)


def leave(status: int) -> NoReturn:
    """End the process without tearing down the imports, which is slow."""
    if "distributed" in sys.modules:  # its exit handlers end the workers
        gc.freeze()
        sys.exit(status)
    logging.shutdown()
    sys.stderr.flush()
    os._exit(status)


@functools.cache
def start() -> tuple[str, "subprocess.Popen[bytes]"] | None:
    """Start the server once, if the system allows. Returns its socket's name and its process."""
    if sys.platform != "linux":
        return None
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind("\0" + (name := f"ecoepi-{os.urandom(16).hex()}"))
        listener.listen(socket.SOMAXCONN)
        command = [sys.executable, "-P", "-m", __name__, str(listener.fileno())]
        quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        options: dict = {"stdin": subprocess.PIPE, "pass_fds": [listener.fileno()], **quiet}
        return name, subprocess.Popen(command, **options)
    return None


def offer_to_rules() -> None:
    if started := start():
        os.environ[SERVER_VARIABLE] = started[0]


def stop() -> None:
    if start.cache_info().currsize and (started := start()):
        started[1].kill()
        started[1].communicate()


def _rehearse_formulas() -> None:
    """matplotlib builds its parser at the first formula. It remembers each formula along with an
    open font file, which two processes must not share, so this is one that no figure has."""
    import_module("matplotlib.mathtext").MathTextParser("path").parse(r"$\aleph$")


def _chores() -> Iterator[Callable[[], object]]:
    yield from (functools.partial(import_module, name) for name in EARLY)
    from ecoepi.pipeline.stages import STAGES, always

    # Few studies have the other stages, which import the slowest libraries.
    yield from (stage.load for stage in STAGES if stage.applies is always)
    yield from (functools.partial(import_module, name) for name in LATE)
    yield _rehearse_formulas


def _compile_ahead(part: str, *names: str) -> None:
    """Compile the "drivers" or the "kernels" of those studies, on a core that would otherwise wait.

    A rule that needs one of them meanwhile waits for its lock.
    """
    import numpy as np

    from ecoepi.execution.pools import end_with_parent
    from ecoepi.execution.requests import stepper_of
    from ecoepi.pipeline.snapshot import Snapshot
    from ecoepi.solver.compile import load_driver, load_kernel
    from ecoepi.solver.integrate import needs_plain_driver
    from ecoepi.workflow.run_files import RunFiles

    end_with_parent(os.getppid())
    for study in map(Snapshot.read(RunFiles.of_this_run().snapshot).study, names):
        variant = stepper_of(study).variant(study.grid[np.arange(1)][0])
        load_kernel(variant) if part == "kernels" else load_driver(needs_plain_driver(variant))


def _serve(listener: socket.socket) -> socket.socket:
    """Returns only in a copy, with the connection that it is to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # which leaves no zombies
    chores = _chores()
    chore: Callable[[], object] | None = next(chores)
    while True:
        ready = select.select([sys.stdin, listener], [], [], 0 if chore else None)[0]
        if sys.stdin in ready:  # the run has ended, however it did
            os._exit(0)
        if chore and not ready:
            with contextlib.suppress(Exception):  # the rule that needs it will say what is wrong
                chore()
            chore = next(chores, None)
            continue
        connection = listener.accept()[0]
        gc.freeze()  # or the copy's collector would touch, and so copy, all the memory
        if is_same_user(connection) and not os.fork():
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            return connection
        connection.close()


def _answer(connection: socket.socket) -> int:
    streams = socket.recv_fds(connection, 1, 2)[1]
    request = json.loads(connection.makefile("rb").readline())
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    prepare_process()
    words = request["words"]
    if words[0] != COMPILE:
        for number, stream in enumerate(streams, 1):
            os.dup2(stream, number)
    for stream in streams:
        os.close(stream)
    if words[0] == COMPILE:
        _compile_ahead(*words[1:])
        return 0
    connection.sendall(b"%d\n" % os.getpid())
    from ecoepi.workflow.job import run_rule

    status = run_rule(*words)
    with contextlib.suppress(OSError):  # a rule can outlive a killed Snakemake
        connection.sendall(b"%d\n" % status)
    return status


if __name__ == "__main__":
    prepare_process()
    asking = _serve(socket.socket(fileno=int(sys.argv[1])))
    with contextlib.suppress(ConnectionError, KeyboardInterrupt):  # stopped before the rule began
        leave(_answer(asking))
    leave(1)
