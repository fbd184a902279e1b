"""What systemd expects of a service: sd_notify(3) messages, and log lines with a priority."""

import logging
import os
import socket
import sys
import time
from contextlib import suppress

_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


def notify(assignment: str, wait_s: float = 0.5) -> bool:
    """Whether systemd took it. A busy one is waited for, since a lost READY costs a restart."""
    if sys.platform == "linux" and (address := os.environ.get("NOTIFY_SOCKET")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(wait_s)
            sender.connect("\0" + address[1:] if address.startswith("@") else address)
            # After a line break, the rest of a status would count as another assignment.
            sender.send(assignment.replace("\n", " ").encode(errors="replace"))
            return True
    return False


def watchdog_s() -> float | None:
    """How long systemd will wait for WATCHDOG=1, if it watches this process."""
    period_us = os.environ.get("WATCHDOG_USEC", "")
    if period_us.isdecimal() and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid())):
        return int(period_us) / 1e6 or None
    return None


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_PRIORITIES.get(record.levelno, 7)}>"
        return prefix + super().format(record).replace("\n", "\n" + prefix)


def log_to_stderr() -> None:
    """With the time in UTC, unless the journal is listening, which keeps its own."""
    stream = os.fstat(sys.stderr.fileno())
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        formatter = _JournalFormatter()
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("daq").setLevel(logging.INFO)
