"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daq.errors import InputError
from drivers import system


@contextmanager
def new_file(path: Path, *, overwrite: bool = False, advice: str = "") -> Iterator[Path]:
    """A name to write to, which becomes `path` only once the file is whole and on the disk."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: not a file's name in a folder that exists")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already; {advice or 'it is left as it is'}")
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        system.sync(draft)
        draft.replace(path)
        system.sync(path.parent)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
