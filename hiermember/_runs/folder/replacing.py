"""Folders that appear whole or not at all, and that replace nothing but their own files.

A new folder is drafted beside its target. The old one is then set aside, the draft takes its name,
and the user's files move across. If that is cut off, ``settled`` undoes or finishes it.
"""

import errno
import glob
import os
import platform
import re
import shutil
import stat
import tempfile
import uuid
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hiermember._errors import InputError
from hiermember._files import Place, free_name, locked, overtaken
from hiermember._runs.folder.digests import DIGESTS, read_digests, write_digests

_TAKEN = errno.ENOTEMPTY, errno.EEXIST, errno.ENOENT, errno.ENOTDIR  # a rename that lost a race


def folder_for(path: str | os.PathLike, what: str) -> Place:
    """The place of a folder, unless it is a file or holds the working folder."""
    target = settled(path)
    if target.exists() and not target.is_dir():
        raise InputError(f"{path} is a file. Name a new folder for the {what}.")
    if target in (Path.cwd(), *Path.cwd().parents):
        raise InputError(f"{path} is the folder you are working in. Name a new folder inside it.")
    return Place.of(target)


def check_writable(target: Path) -> None:
    """Fail now, and not after the fit, if ``target`` cannot be made. Nothing is left behind."""
    existing = next(parent for parent in target.parents if parent.exists())
    try:
        os.rmdir(tempfile.mkdtemp(prefix=f".{target.name}.", dir=existing))
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror} in {existing}. Choose another place."
        ) from None


def settled(path: str | os.PathLike) -> Path:
    """The absolute path, with its folder made whole if a replacement was cut off halfway."""
    target = Path(path).expanduser().resolve()
    if target.name and _aside(target).is_dir():
        with locked(target.parent), suppress(OSError):
            _settle(target)
    elif target.name and not target.exists():
        _settle_earlier(target)
    return target


@contextmanager
def replacing(target: Path | Place, own: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, which gains its digests and becomes ``target`` if the block succeeds.

    Whatever an existing ``target`` holds besides the files ``own`` is carried over.

    Raises
    ------
    Overtaken : if ``target`` was written by another since its ``Place`` was taken.
    """
    path = settled(target)
    place = target if isinstance(target, Place) else Place.of(path)
    _remove_abandoned(path)
    draft = path.with_name(_draft_prefix(path) + uuid.uuid4().hex[:8])
    draft.mkdir(parents=True)
    try:
        with locked(draft):
            yield draft
            write_digests(draft)
            for file in draft.iterdir():
                with file.open("rb+") as handle:
                    os.fsync(handle.fileno())
            with locked(path.parent):
                if not _swapped(draft, place):
                    raise overtaken(path, draft.rename(free_name(path)))
                if _aside(path).is_dir():
                    _carry_over(_aside(path), path, own)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        settled(path)


def remove_own(folder: Path, own: Collection[str]) -> None:
    """Remove a folder if it holds nothing but the files ``own``."""
    with suppress(OSError):
        if all(x.name in own and x.is_file() for x in folder.iterdir()):
            shutil.rmtree(folder)


def _aside(target: Path) -> Path:
    return target.with_name(f".{target.name}.replaced-by-hiermember")


def _draft_prefix(target: Path) -> str:
    """It names the machine, since a lock on a shared disk may not be seen from another."""
    return f".{target.name}.writing-{zlib.crc32(platform.node().encode()):08x}-"


def _remove_abandoned(target: Path) -> None:
    """Remove the drafts that have files and no living writer."""
    for draft in target.parent.glob(glob.escape(_draft_prefix(target)) + "[0-9a-f]" * 8):
        with suppress(OSError):
            if any(draft.iterdir()):  # a writer locks its draft before it puts anything there
                with locked(draft, patience=0) as abandoned:
                    if abandoned:
                        shutil.rmtree(draft)


def _swapped(draft: Path, place: Place) -> bool:
    """Put the draft in its place, unless another writer got there first.

    This is safe without a lock too, because no rename replaces a folder that has files.
    """
    target, aside = place.path, _aside(place.path)
    if Place.of(target).state not in (place.state, None):
        return False
    try:
        if Place.of(target).state is not None:
            target.rename(aside)
            if Place.of(aside).state != place.state:
                aside.rename(target)
                return False
        elif target.is_dir():
            target.rmdir()
        draft.rename(target)
    except OSError as error:
        if error.errno in _TAKEN:
            return False
        raise
    return True


def _carry_over(old: Path, new: Path, own: Collection[str]) -> None:
    """Empty a replaced folder: its files ``own`` are removed, and all else moves to ``new``."""
    for entry in sorted(old.iterdir(), key=lambda x: x.name == DIGESTS):
        taken = os.path.lexists(new / entry.name)
        if (entry.name in own or taken) and not entry.is_dir():
            entry.unlink()
            continue
        moved, mode = free_name(new / entry.name), entry.lstat().st_mode
        if read_only := stat.S_ISDIR(mode) and not mode & stat.S_IWUSR:
            entry.chmod(mode | stat.S_IWUSR)  # a folder cannot move without that
        entry.rename(moved)
        if read_only:
            moved.chmod(mode)
    old.rmdir()


def _settle(target: Path) -> None:
    aside = _aside(target)
    if Place.of(target).state is None:
        aside.rename(target)
    elif (target / DIGESTS).is_file():
        _carry_over(aside, target, read_digests(aside) or ())
    else:  # something else has taken the name since
        aside.rename(free_name(target))


def _settle_earlier(target: Path) -> None:
    """Earlier releases set a folder aside as NAME.replaced. Only their draft proves it ours."""
    aside, prefix = target.with_name(f"{target.name}.replaced"), f".{target.name}.writing-"
    if not (aside / "summary.json").is_file():
        return
    for draft in target.parent.glob(glob.escape(prefix) + "*"):
        if re.fullmatch(r"\d+", draft.name.removeprefix(prefix)):
            with suppress(OSError):
                aside.rename(target)
                shutil.rmtree(draft)
