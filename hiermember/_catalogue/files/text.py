"""Files' bytes: compression and text encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from hiermember._catalogue.limits import MAX_LINE, MAX_PARSED_BYTES, MAX_TEXT_BYTES, check_rows
from hiermember._errors import InputError

LEGACY = "cp1252"
_BLOCK = 4 * MAX_LINE  # bytes; a character takes up to four
_SAMPLED, _MOST_SAMPLED = 2**22, 2**28  # bytes on disk, and decompressed, that show a file's length
_SURE = 0.9  # of an estimated length, which the file is taken to reach
_NUMBERS = 10  # in a row, that a usual catalogue keeps
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_bytes(path: Path) -> IO[bytes]:
    """A file's contents, decompressed if it is gzip, bzip2, xz, or a zip of one file."""
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = [x for x in archive.namelist() if not x.endswith("/") and "__MACOSX" not in x]
            if len(names) == 1:
                return archive.open(names[0])
    opener = next((use for start, use in _OPENERS.items() if magic.startswith(start)), open)
    return opener(path, "rb")


def blocks(path: Path, limit: int | None) -> Iterator[bytes]:
    """The decompressed contents in pieces, refused once they pass ``limit`` bytes."""
    size = 0
    with open_bytes(path) as file:
        while block := file.read(_BLOCK):
            size += len(block)
            check_size(path, max(size, path.stat().st_size), limit)
            yield block


def check_size(path: Path, size: int, limit: int | None) -> None:
    """Refuse a file that unpacks to more than ``limit`` bytes."""
    if limit is not None and size > limit:
        raise InputError(
            f"{path} holds more than {limit / 2**30:g} GiB, the limit for its format. Keep only "
            "the columns and rows that you need, or convert it to Parquet."
        )


def check_length(path: Path) -> None:
    """Refuse at once a text that, by its beginning, is far too long to be held in memory."""
    on_disk, size, count, numbers = path.stat().st_size, 0, 0, 0.0
    with path.open("rb") as raw:
        magic = raw.peek(8)
        opener = next((use for start, use in _OPENERS.items() if magic.startswith(start)), None)
        with opener(raw, "rb") if opener else open_bytes(path) as file:
            while size < _MOST_SAMPLED and (raw.tell() if opener else size) < _SAMPLED:
                if not (block := file.read(_BLOCK)):
                    return
                size, count = size + len(block), count + block.count(b"\n")
                numbers += block.count(b".")
            whole = size * on_disk / raw.tell() if opener else on_disk
    if magic.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            whole = max(x.file_size for x in archive.infolist())
    width = 8 * min(numbers / max(count, 1), _NUMBERS)
    check_rows(int(_SURE * count * whole / size), width, estimated=True)
    check_size(path, int(_SURE * whole), MAX_TEXT_BYTES)


def detect_encoding(path: Path, limit: int | None) -> str:
    """What a byte-order mark says; else UTF-16 or UTF-8 if the bytes fit; else Windows-1252."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with open_bytes(path) as file:
        head = file.read(400)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 3:
            return encoding
    try:
        for block in blocks(path, limit):
            if len(block) == _BLOCK and b"\n" not in block and b"\r" not in block:
                raise _too_long(path, "A line")
            decoder.decode(block)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8-sig"


def lines(path: Path, encoding: str) -> Iterator[str]:
    """The decompressed lines, with every kind of line end turned to a newline."""
    with io.TextIOWrapper(open_bytes(path), encoding=encoding, errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE + 1), ""), 1):
            if len(line) > MAX_LINE:
                raise _too_long(path, f"Line {number:,}")
            yield line


def _too_long(path: Path, line: str) -> InputError:
    return InputError(
        f"{line} of {path} has more than {MAX_LINE:,} characters, the limit. Check that the file "
        "is a table with one row in each line."
    )


def read_text(path: str | os.PathLike, encoding: str | None = None) -> str:
    """A text file's contents, whatever its encoding, line ends and compression."""
    path = Path(path)
    encoding = encoding or detect_encoding(path, MAX_PARSED_BYTES)
    text = b"".join(blocks(path, MAX_PARSED_BYTES)).decode(encoding, errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
