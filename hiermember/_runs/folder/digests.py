"""The list of a folder's own files, with their SHA-256 digests as ``sha256sum`` writes them."""

import hashlib
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hiermember._errors import InputError

DIGESTS = "SHA256SUMS"
_LINE = re.compile(r"^([0-9a-f]{64}) [ *](.+)$", re.MULTILINE)
_UNREADABLE = OSError, LookupError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile
_TEXTS = (".csv", ".ecsv", ".html", ".json", ".mrt", ".tex", ".toml", ".vot")


class Damaged(InputError):
    """A folder of results lacks a file, or holds one that is not as it was saved."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn a failure to read the file ``name`` into a ``Damaged`` whose clause names it."""
    try:
        yield
    except Damaged:
        raise
    except _UNREADABLE as error:
        raise Damaged(f"{name} cannot be read ({str(error).rstrip('.')})") from None


def digest_of_file(path: Path) -> str:
    """The SHA-256 digest of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_digests(folder: Path) -> None:
    """List every file of a folder that has just been written."""
    lines = [f"{digest_of_file(file)}  {file.name}\n" for file in sorted(folder.iterdir())]
    (folder / DIGESTS).write_bytes("".join(lines).encode())


def read_digests(folder: Path) -> dict[str, str] | None:
    """Each file's digest by its name; None if the folder has no list, as before format 4."""
    if not (folder / DIGESTS).is_file():
        return None
    text = (folder / DIGESTS).read_text(encoding="utf-8", errors="replace")
    return {name: digest for digest, name in _LINE.findall(text)}


def faults(folder: Path, names: Iterable[str], *, required: bool = False) -> list[str]:
    """A clause for each of the files ``names`` that is not as it was saved.

    A folder without a list can only be found to lack a file, or the list if that is ``required``.
    """
    listed, found = read_digests(folder), []
    if listed is None and required:
        found.append(f"{DIGESTS} is missing")
    for name in names:
        if not (folder / name).is_file():
            found.append(f"{name} is missing")
        elif listed is not None and name not in listed:
            found.append(f"{name} is not listed in {DIGESTS}")
        elif listed is not None and not _matches(folder / name, listed[name]):
            found.append(f"{name} is not the file that was saved")
    return found


def _matches(path: Path, digest: str) -> bool:
    """Whether the file has that digest. Git may have changed the line endings of a text."""
    if digest_of_file(path) == digest:
        return True
    if path.suffix not in _TEXTS:
        return False
    plain = path.read_bytes().replace(b"\r\n", b"\n")
    return any(
        hashlib.sha256(x).hexdigest() == digest for x in (plain, plain.replace(b"\n", b"\r\n"))
    )
