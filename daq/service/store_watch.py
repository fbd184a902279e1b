"""What can be wrong with a store that still takes commits. Each becomes an alarm."""

import math
import time
from contextlib import suppress
from pathlib import Path

from daq.outputs.live import Live
from daq.store import folder, schema
from daq.store.connecting import log_bytes

LOOK_S = 1.0
HELD_BYTES = 64 << 20  # of the write-ahead log, which is otherwise emptied at a sixteenth of this
BEHIND_S = 30.0


class StoreWatch:
    def __init__(self, live: Live) -> None:
        self._live = live
        self._on_disk: dict[str, str] = {}
        self._looked_s = -math.inf
        self._folder: tuple[int, int] | None = None
        self._awaited: tuple[str, int, float] = "", 0, 0.0  # a store's cycle, and since when

    def conditions(self) -> dict[str, str]:
        return self._on_disk | self._delivery()

    def look(self, path: Path) -> None:
        """After a commit, in the store's thread, since a disk may hang."""
        if time.monotonic() - self._looked_s > LOOK_S:
            with suppress(OSError):
                self._on_disk, self._looked_s = self._files(path), time.monotonic()

    def _files(self, path: Path) -> dict[str, str]:
        found = {}
        if len(files := schema.store_files(path.parent)) > 1:
            found["store-replaced"] = (
                f"{files[-2]} is damaged or from a newer release, and was left as it is. Readings "
                f"go to {files[-1].name}. To clear this alarm, move the old file to another "
                "folder, with its -wal and -shm files, which hold its newest readings."
            )
        if log_bytes(path) > HELD_BYTES:
            found["store-held"] = (
                f"Another program is in the midst of reading {path}, so its log cannot be emptied "
                "and will grow until the disk is full. End that program."
            )
        self._folder = self._folder or folder.identity(path.parent)
        if folder.identity(path.parent) != self._folder:
            found["store-moved"] = (
                f"{path.parent} is another folder than at the start: it was replaced, or a disk "
                "was mounted or taken away. The readings until then are in the other one. Restart "
                "the daemon."
            )
        return found

    def _delivery(self) -> dict[str, str]:
        """Whatever the cause: a reading has waited for a broker that has nothing else wrong."""
        live, now_s = self._live, time.monotonic()
        if not (store := live.store) or not live.station.mqtt:
            return {}
        store_id, cycle, since_s = self._awaited
        if store_id != store.store_id or store.sent_cycle >= cycle or live.broker[1]:
            self._awaited = store.store_id, store.last_cycle, now_s
        elif now_s - since_s > BEHIND_S:
            return {"delivery-behind": f"Readings have waited over {BEHIND_S:.0f} s to be sent."}
        return {}
