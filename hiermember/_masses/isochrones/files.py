"""The texts in files, folders and archives of isochrones."""

import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd
import pyarrow as pa
from astropy.table import Table

from hiermember._catalogue.files.formats import open_source
from hiermember._catalogue.files.text import check_size, read_text
from hiermember._catalogue.limits import MAX_PARSED_BYTES
from hiermember._catalogue.settings import ColumnSettings
from hiermember._errors import InputError

_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
_TABLE_ENDINGS = {".fits", ".fit", ".vot", ".xml", ".parquet", ".xlsx"}


class Text(NamedTuple):
    """A file that has been read already."""

    name: str
    text: str


def texts(source: Any) -> Iterator[tuple[str, str]]:
    """The name and the text of each file in a path, a table, or a list of those."""
    if isinstance(source, Table | pd.DataFrame):
        frame = source.to_pandas() if isinstance(source, Table) else source
        yield "the table of isochrones", frame.to_csv(index=False, na_rep="nan")
    elif isinstance(source, Text):
        yield source
    elif isinstance(source, list | tuple):
        for each in source:
            yield from texts(each)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Isochrones cannot be read from a {type(source).__name__}. Give a file, a folder or "
            "a table, or a list of them."
        )
    elif (path := Path(source).expanduser()).is_dir():
        yield from texts([x for x in sorted(path.iterdir()) if _is_content(x.name)])
    elif not path.is_file():
        raise InputError(f"There is no file {source}. Give isochrones from PARSEC, MIST or BaSTI.")
    else:
        try:
            yield from _unpacked(path)
        except _DAMAGE as error:
            raise InputError(f"Cannot read {path}: {error}. Download it again.") from None


def described(source: Any) -> str:
    """The first few names in what ``texts`` takes, without their folders."""
    names = [
        Path(x).resolve().name if isinstance(x, str | os.PathLike) else "a table"
        for x in (source if isinstance(source, list | tuple) else [source])
    ]
    return ", ".join(names[:3]) + " and more" * (len(names) > 3)


def _is_content(name: str) -> bool:
    return not Path(name).name.startswith(".") and "__MACOSX" not in name


def _unpacked(path: Path) -> Iterator[tuple[str, str]]:
    def text(name: str, size: int, member: IO[bytes] | None) -> tuple[str, str]:
        assert member is not None
        check_size(path, size, MAX_PARSED_BYTES)
        with member, tempfile.TemporaryDirectory() as folder:
            with (copy := Path(folder, "member")).open("wb") as file:
                shutil.copyfileobj(member, file)
            return f"{name} in {path}", read_text(copy)

    if _TABLE_ENDINGS & {x.lower() for x in path.suffixes}:
        table = open_source(path, ColumnSettings(table=1))
        frame = pd.concat(pa.table(batch).to_pandas() for batch in table.batches(table.names))
        yield str(path), frame.to_csv(index=False, na_rep="nan")
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir() and _is_content(entry.filename):
                    yield text(entry.filename, entry.file_size, zipped.open(entry))
    elif tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            for item in tar:
                if item.isfile() and _is_content(item.name):
                    yield text(item.name, item.size, tar.extractfile(item))
    else:
        yield str(path), read_text(path)
