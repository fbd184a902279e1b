"""A file as it was when it was opened, which can be read any number of times."""

import io
import os
import stat
import tempfile
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from daq.errors import InputError
from daq.files.frames import Frame, TableLike
from daq.files.text import encoding_of

MAX_FILE_BYTES = 8 << 30
MAX_PIPE_BYTES = 512 << 20
FIRST_CHUNK_BYTES, CHUNK_BYTES = 1 << 13, 1 << 18

Progress = Callable[[float], None]  # is told the share of the file that has been read


class Source:
    """What a logger appends later is not seen, so that every pass reads the same rows."""

    def __init__(self, path: Path) -> None:
        self.name = path
        try:
            self.file: IO[bytes] = self._keep(path.open("rb"))
            self.head = self.file.read(1 << 16)
            self.is_workbook = self.head.startswith(b"PK\x03\x04")
            self.encoding = "" if self.is_workbook else encoding_of(self.head, path)
            if not stat.S_ISREG(os.fstat(self.file.fileno()).st_mode):
                self.file = self._copy(self.file)
            self.size = self.file.seek(0, io.SEEK_END)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if self.size > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 30} GiB")

    def chunks(self, progress: Progress | None = None) -> Iterator[bytes]:
        """The file in pieces that grow: small to look at its start, and large to go through it."""
        offset, size = 0, FIRST_CHUNK_BYTES
        while offset < self.size:
            if progress and offset:
                progress(offset / self.size)
            self.file.seek(offset)
            if not (chunk := self.file.read(min(size, self.size - offset))):
                raise InputError(f"{self.name}: the file became shorter while it was read")
            yield chunk
            offset, size = offset + len(chunk), min(2 * size, CHUNK_BYTES)

    def _keep(self, file: IO[bytes]) -> IO[bytes]:
        weakref.finalize(self, file.close)
        return file

    def _copy(self, pipe: IO[bytes]) -> IO[bytes]:
        """A copy without a name, of which nothing stays however the program ends."""
        copy = self._keep(tempfile.TemporaryFile())  # noqa: SIM115
        chunk = self.head
        while chunk:
            copy.write(chunk)
            if copy.tell() > MAX_PIPE_BYTES:
                raise InputError(
                    f"{self.name}: a pipe may carry {MAX_PIPE_BYTES >> 20} MiB; use a file"
                )
            chunk = pipe.read(1 << 20)
        return copy


def rereadable(table: TableLike | Source) -> Frame | Source:
    """`table` in a form that several `Table`s can read, even if it is a pipe."""
    return Source(Path(table)) if isinstance(table, str | os.PathLike) else table
