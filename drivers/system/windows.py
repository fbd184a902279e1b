"""Windows. `posix` says what each function is for."""

import sys

assert sys.platform == "win32"

import ctypes
import errno
import io
import msvcrt
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from ctypes import wintypes
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop
    from subprocess import Popen

HAS_COM_PORTS = True
_FIRST_SOCKET_ERROR = 10000
_ANSI_CODES = 0x0004  # ENABLE_VIRTUAL_TERMINAL_PROCESSING
_CTRL_C, _CTRL_BREAK, _LOGOFF = 0, 1, 5  # the other console events: a closed window, a shutdown

_kernel = ctypes.WinDLL("kernel32")
_handlers: list[object] = []  # Windows may call them for as long as the process lives


def steady_s() -> float:
    return time.perf_counter()  # before Python 3.13, `monotonic` moves in steps of 16 ms


def sync(path: Path) -> None:
    # A folder cannot be opened, and a file is flushed only for one who may write to it.
    if not path.is_dir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())


@contextmanager
def folder_lock(folder: Path, *, keep: bool) -> Iterator[bool]:
    # Only a file can be locked. It stays, since removing it would race with the next process.
    path = folder / "lock"
    with ExitStack() as stack:
        free = True
        if keep or path.exists():
            descriptor = stack.enter_context(path.open("ab" if keep else "rb")).fileno()
            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
                stack.callback(msvcrt.locking, descriptor, msvcrt.LK_UNLCK, 1)
            except OSError:
                free = False
        yield free


def describe(number: int) -> str:
    if number < _FIRST_SOCKET_ERROR:
        return os.strerror(number)
    return ctypes.FormatError(number).rstrip(". ")


def quote(argument: str) -> str:
    return f'"{argument}"' if set(argument) & set(" &()^;,=") else argument


def prepare_streams() -> None:
    for name in "stdout", "stderr":
        if getattr(sys, name) is None:  # as under pythonw.exe
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            # A pipe would get the local code page, which has no Ω, and a CSV's CR twice.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
            if (mode := _console_mode(stream)) is not None:
                _kernel.SetConsoleMode(_handle(stream), mode | _ANSI_CODES)


def is_closed_pipe(error: OSError) -> bool:
    # It shows as EINVAL, which also stands in for any error of Windows that C has no word for.
    invalid = error.errno == errno.EINVAL and not (error.filename or error.winerror)
    return error.errno == errno.EPIPE or (invalid and not sys.stdout.seekable())


def has_operator() -> bool:
    return bool(sys.stdin) and _console_mode(sys.stdin) is not None  # `isatty` is true of NUL too


def _console_mode(stream: TextIO) -> int | None:
    mode = wintypes.DWORD()
    with suppress(OSError):
        if _kernel.GetConsoleMode(_handle(stream), ctypes.byref(mode)):
            return mode.value
    return None


def _handle(stream: TextIO) -> wintypes.HANDLE:
    return wintypes.HANDLE(msvcrt.get_osfhandle(stream.fileno()))


@contextmanager
def reloads_deferred() -> Iterator[None]:
    yield


def on_signals(
    loop: "AbstractEventLoop", stop: Callable[[], None], reload: Callable[[], None] | None = None
) -> None:
    def handle(event: int) -> bool:
        """Windows calls this in a new thread."""
        if loop.is_closed():
            return False
        if event != _LOGOFF:  # which only a service hears, and of any user
            loop.call_soon_threadsafe(stop)
            if event not in (_CTRL_C, _CTRL_BREAK):
                time.sleep(5)  # the process is ended as soon as this returns
        return True

    _handlers.append(ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(handle))
    _kernel.SetConsoleCtrlHandler(_handlers[-1], True)


def start_in_background(command: Sequence[str]) -> "Popen[bytes]":
    from subprocess import BELOW_NORMAL_PRIORITY_CLASS, CREATE_NO_WINDOW, DEVNULL, PIPE, Popen

    flags = BELOW_NORMAL_PRIORITY_CLASS | CREATE_NO_WINDOW
    return Popen(command, bufsize=0, stdin=DEVNULL, stdout=PIPE, stderr=PIPE, creationflags=flags)
