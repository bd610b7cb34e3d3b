"""Files that appear whole or not at all, and archives of arrays that need no pickle."""

import json
import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from hiermember._errors import InputError

if sys.platform != "win32":
    import fcntl


@dataclass(frozen=True)
class Place:
    """An absolute path that is to be written, and the ``state`` in which it was found.

    The state changes when the file or the folder of results there is replaced. It is None where
    there is nothing, or an empty folder.
    """

    path: Path
    state: tuple[int, ...] | None

    @classmethod
    def of(cls, path: Path) -> "Place":
        """As it is now."""
        try:
            if not path.is_dir():
                return cls(path, _stamp(path))
            if not any(path.iterdir()):
                return cls(path, None)
            summary = path / "summary.json"
            return cls(path, _stamp(summary) if summary.exists() else (path.stat().st_ino,))
        except OSError:
            return cls(path, None)

    def __fspath__(self) -> str:
        return str(self.path)


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


class Overtaken(InputError):
    """Another writer took the place first. The work that was refused is at ``kept``."""

    kept: Path


def overtaken(target: Path, kept: Path) -> Overtaken:
    """The error for work that was meant for ``target``, and is now at ``kept``."""
    error = Overtaken(
        f"Something else wrote {target} while this work was under way, and it was left as it is. "
        f"This work is saved whole as {kept}. Keep the one that you want."
    )
    error.kept = kept
    return error


def free_name(path: Path) -> Path:
    """The path if it is free, or else the first that is, such as ``run-2`` or ``table-2.csv``."""
    stem, suffix = (path.name, "") if path.is_dir() else (path.stem, path.suffix)
    names = (path.with_name(f"{stem}-{n}{suffix}") if n > 1 else path for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def locked(folder: Path, patience: float = 10.0) -> Iterator[bool]:
    """Keep other writers waiting, and yield whether that worked. The lock dies with its process.

    It does not work on Windows, on some network disks, or after ``patience`` seconds.
    """
    with ExitStack() as stack:
        held, deadline = False, time.monotonic() + patience
        if sys.platform != "win32":
            with suppress(OSError):
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                while not (held := _lock(handle)) and time.monotonic() < deadline:
                    time.sleep(0.01)
        yield held


def _lock(handle: int) -> bool:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def check_file(path: str | os.PathLike, *, overwrite: bool) -> Path:
    """The absolute path, unless the place is taken."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a folder or a device. Name a file.")
    if target.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Name another file, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    return target


@contextmanager
def new_file(path: str | os.PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield an empty file, which becomes ``path`` if the block succeeds.

    A place that is taken or cannot be written is refused before the block runs. If another
    writer takes it meanwhile, the file is kept under a free name, and ``Overtaken`` is raised.
    """
    found = Place.of(Path(path).expanduser().resolve())
    target = check_file(path, overwrite=overwrite)
    draft = target.with_name(f".writing-{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        with locked(target.parent):
            if Place.of(target).state not in (found.state, None):  # the block may have taken hours
                raise overtaken(target, draft.rename(free_name(target)))
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_arrays(path: Path, arrays: dict[str, Any], about: dict[str, Any]) -> None:
    """Save arrays, with ``about`` as JSON beside them."""
    encoded = np.frombuffer(json.dumps(about).encode(), np.uint8)
    np.savez(path, allow_pickle=False, about=encoded, **arrays)


def read_arrays(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Open what ``write_arrays`` saved."""
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    return arrays, json.loads(arrays.pop("about").tobytes())
