"""Locks that end with the process that holds them, so none needs to be removed by hand."""

import contextlib
import os
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout, lock_descriptor

LEASE_SECONDS, TURN_SECONDS = 20, 5


def _acquire(lock: BaseFileLock, timeout: float, stack: contextlib.ExitStack) -> bool:
    """Hold a lock until the stack closes. Raises Timeout if another process keeps it.

    Returns False if the file system refuses this kind of lock, as some on clusters do.
    """
    try:
        stack.enter_context(lock.acquire(timeout))
    except Timeout:
        raise
    except (NotImplementedError, OSError):
        return False
    return True


def _system_lock(path: Path) -> BaseFileLock:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path, thread_local=False, fallback_to_soft=False)


@contextlib.contextmanager
def waiting_lock(path: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    """Wait for a lock and hold it, or go on without one if the file system has no locks.

    Use it only for work that is safe to do twice, so that without locks only time is at stake.
    """
    with contextlib.ExitStack() as stack:
        try:
            _acquire(_system_lock(path), 1, stack)
        except Timeout:
            on_waiting()
            _acquire(_system_lock(path), -1, stack)
        yield


@contextlib.contextmanager
def taking_turns(path: Path) -> Iterator[None]:
    """Wait for another process that is at the same work, but not for one that stands still."""
    with contextlib.ExitStack() as stack:
        _acquire(_lease(path, seconds=TURN_SECONDS), -1, stack)
        yield


@contextlib.contextmanager
def exclusive_lock(path: Path, on_loss: Callable[[], None]) -> Iterator[bool]:
    """Hold a lock, or raise TimeoutError if another process does.

    Yields False if the file system allows no lock of any kind. The system's lock may be refused, or
    hold on one machine only. So a *lease* is taken too: a file that its holder keeps touching. If
    the holder may be alive, the file is watched for a while. A holder that stood still for longer
    has lost the lease, and `on_loss` is called in it when it goes on.
    """
    with contextlib.ExitStack() as stack:
        locked = _acquire(_system_lock(path), 0, stack) or _lock_read_only(path, stack)
        lease = _lease(path, on_loss)
        if _is_suspended(lease):
            raise Timeout(str(path))
        yield _acquire(lease, LEASE_SECONDS + 5, stack) or locked


def _lease(
    path: Path, on_loss: Callable[[], None] = lambda: None, seconds: int = LEASE_SECONDS
) -> SoftFileLease:
    return SoftFileLease(
        path.with_suffix(".lease"),
        lease_duration=seconds,
        thread_local=False,
        on_compromise=lambda _: on_loss(),
    )


def lease_token(path: Path) -> str:
    """A text that is new for each holder of a lock's lease, or "" if nobody holds it."""
    owner = _lease(path).owner
    return (owner and owner.token) or ""


def _is_suspended(lease: SoftFileLease) -> bool:
    """Whether the lease's holder is a process on this machine that is stopped, as by Ctrl-Z.

    Such a holder no longer touches its file, but it may yet go on.
    """
    if (owner := lease.owner) and owner.hostname.startswith(socket.gethostname()):
        import psutil

        with contextlib.suppress(psutil.Error):
            return bool(psutil.Process(owner.pid).status() == psutil.STATUS_STOPPED)
    return False


def _lock_read_only(path: Path, stack: contextlib.ExitStack) -> bool:
    """Lock a file through a read-only descriptor, and return whether that worked.

    This is for a lock file that another user made, which cannot be opened for writing.
    """
    try:
        descriptor = os.open(path, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        locked = lock_descriptor(descriptor, blocking=False)
    except (NotImplementedError, OSError):
        return False
    if not locked:
        raise Timeout(str(path))
    return True
