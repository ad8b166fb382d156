"""A process that imports the libraries once for a whole run, and copies itself for each rule.

Importing takes longer than most rules do. The server does it while Snakemake starts, and every rule
still has a process of its own. It ends when the run does.
"""

import contextlib
import functools
import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module

from ecoepi.workflow.handover import COMPILE, SERVER_VARIABLE, is_same_user

# In the order of their first use. A rule that comes early imports what it still lacks by itself.
MODULES = """numpy ecoepi.workflow.stages zarr scipy.special xarray dask ecoepi.theorems.tally
    ecoepi.workflow.drawing ecoepi.figures.catalogue matplotlib.backends.backend_pdf
    ecoepi.report.page matplotlib.backends.backend_agg fontTools.subset ecoepi.stores.assembly
    dask.array ecoepi.persistence.boundaries ecoepi.stores.remarks"""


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


def _serve(listener: socket.socket) -> socket.socket:
    """Returns only in a copy, with the connection that it is to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # which leaves no zombies
    chores: list[Callable[[], object]] = [
        *(functools.partial(import_module, name) for name in MODULES.split()),
        _rehearse_formulas,
    ]
    while True:
        ready = select.select([sys.stdin, listener], [], [], 0 if chores else None)[0]
        if sys.stdin in ready:  # the run has ended, however it did
            os._exit(0)
        if not ready:
            with contextlib.suppress(Exception):  # the rule that needs it will say what is wrong
                chores.pop(0)()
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
    from ecoepi.workflow.rule_process import prepare_process, run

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
        import_module("ecoepi.workflow.compiling").compile_ahead(*words[1:])
        return 0
    connection.sendall(b"%d\n" % os.getpid())
    status = run(*words)
    with contextlib.suppress(OSError):  # a rule can outlive a killed Snakemake
        connection.sendall(b"%d\n" % status)
    return status


if __name__ == "__main__":
    from ecoepi.workflow.rule_process import leave, prepare_process

    prepare_process()
    asking = _serve(socket.socket(fileno=int(sys.argv[1])))
    with contextlib.suppress(ConnectionError, KeyboardInterrupt):  # stopped before the rule began
        leave(_answer(asking))
    leave(1)
