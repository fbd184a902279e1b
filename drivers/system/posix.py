"""Linux, and as far as is known macOS."""

import sys

assert sys.platform != "win32"

import fcntl
import os
import shlex
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop
    from subprocess import Popen

HAS_COM_PORTS = False
_NICENESS = 5
# Linux's monotonic clock stands still during sleep. That of macOS does not.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def steady_s() -> float:
    """A clock that never steps, and that goes on while the computer sleeps."""
    return time.clock_gettime(_STEADY)


def sync(path: Path) -> None:
    """Return once a file, or a folder's list of names, is on the disk."""
    with _opened(path) as descriptor:
        os.fsync(descriptor)


@contextmanager
def folder_lock(folder: Path, *, keep: bool) -> Iterator[bool]:
    """Try to lock a folder, and yield whether it was free. The lock ends with the process.

    Without `keep` it is only a question, which takes no right to write.
    """
    with _opened(folder) as descriptor:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if keep else fcntl.LOCK_SH) | fcntl.LOCK_NB)
            free = True
        except BlockingIOError:
            free = False
        yield free


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def describe(number: int) -> str:
    """The words for the `errno` of a file or a socket."""
    return os.strerror(number)


def quote(argument: str) -> str:
    """As a user would type it in the shell."""
    return shlex.quote(argument)


def prepare_streams() -> None:
    """Make the standard streams take any text, and write lines as they are on Linux."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a locale may have no Ω


def is_closed_pipe(error: OSError) -> bool:
    """Whether a write failed because its reader has gone."""
    return isinstance(error, BrokenPipeError)


def has_operator() -> bool:
    """Whether standard input is a terminal."""
    return bool(sys.stdin and sys.stdin.isatty())


@contextmanager
def reloads_deferred() -> Iterator[None]:
    """Keep a SIGHUP waiting for `on_signals`, where it would otherwise end the process."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        yield
    finally:
        if signal.SIGHUP in signal.sigpending():
            signal.sigwait([signal.SIGHUP])
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def on_signals(
    loop: "AbstractEventLoop", stop: Callable[[], None], reload: Callable[[], None] | None = None
) -> None:
    """Have the loop call these when the system or the keyboard asks for them."""
    for number in signal.SIGTERM, signal.SIGINT:
        loop.add_signal_handler(number, stop)
    if reload:
        loop.add_signal_handler(signal.SIGHUP, reload)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])


def start_in_background(command: Sequence[str]) -> "Popen[bytes]":
    """At a lower priority, out of reach of Ctrl-C, and with both outputs on unbuffered pipes."""
    from subprocess import DEVNULL, PIPE, Popen

    process = Popen(command, bufsize=0, stdin=DEVNULL, stdout=PIPE, stderr=PIPE, process_group=0)
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
    return process
