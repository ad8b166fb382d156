"""Hand a rule to the run's `server.py`. Every rule's command imports this, so it is kept light.

The server's socket is one of Linux's abstract ones, which have no file and no port. Any user of
the machine could reach it, so each side checks that the other is the same user.
"""

import contextlib
import json
import os
import signal
import socket
import struct
import sys

SERVER_VARIABLE = "ECOEPI_SERVER"  # the socket's name
COMPILE = "compile"  # in place of a rule's name


def is_same_user(connection: socket.socket) -> bool:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return bool(struct.unpack("iII", credentials)[1] == os.geteuid())


def send(words: list[str]) -> socket.socket | None:
    """Send a request to the server, and return the connection on which the answer will come.

    Returns None if there is no server.
    """
    if not (name := os.environ.get(SERVER_VARIABLE)):
        return None
    connection = socket.socket(socket.AF_UNIX)
    with contextlib.suppress(OSError):
        connection.connect("\0" + name)
        if is_same_user(connection):
            socket.send_fds(connection, [b"\n"], [1, 2])
            request = {"words": words, "folder": os.getcwd(), "environment": dict(os.environ)}  # noqa: PTH109
            connection.sendall(json.dumps(request).encode() + b"\n")
            return connection
    connection.close()
    return None


def hand_over(words: list[str]) -> int | None:
    """Have the server run a rule. Returns its exit status, or None if it must be run here."""
    if not (connection := send(words)):
        return None
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with connection, connection.makefile("rb") as answers:
        try:
            process = int(answers.readline())
        except (OSError, ValueError):  # the server has gone
            signal.signal(signal.SIGINT, signal.default_int_handler)
            return None

        def pass_on(number: int, frame: object) -> None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, signal.SIGTERM)

        signal.signal(signal.SIGTERM, pass_on)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the rule by itself
        with contextlib.suppress(OSError, ValueError):
            return int(answers.readline())
    print(f"The rule {words[0]} was killed, perhaps for lack of memory.", file=sys.stderr)
    return 1
