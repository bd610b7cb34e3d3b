"""The manifest of a batch: a table with one cluster in each row."""

import hashlib
import math
import os
import re
from collections import Counter
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pyarrow as pa

from hiermember._catalogue.columns.names import key
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import TableSource, open_source
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError
from hiermember._settings import Settings, load_settings, presets

SUMMARY, INDEX = "summary.csv", "index.html"
_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_FLAGS = ("sky", "parallax", "quick", "radial_velocity", "dust_map")
_WORDS = ("method", "profile")
_HINTS = ("hint_pmra", "hint_pmdec", "hint_parallax")
_SETTINGS = ("random_seed", "parallax_zero_point", *_FLAGS, *_WORDS, *_HINTS)
_COLUMNS = ("name", "catalogue", "seeds", "cluster", "model", "selection", *_SETTINGS)
_CONE = ("target", "radius", "max_g", "min_parallax", "release", "server")
_NUMBERS = (*_HINTS, "random_seed", "parallax_zero_point", "radius", "max_g", "min_parallax")
# One folder on any system, and none of the names that a run or the batch keeps beside it.
_FOLDER = re.compile(
    rf'(?!\.|({SUMMARY}|{INDEX})$|.*\.(unfinished|replaced)?$)[^\0-\x1f/\\:*?"<>|]+', re.I
)


@dataclass(frozen=True)
class Entry:
    """One row. ``cells`` holds its filled cells as text, and paths are relative to ``folder``."""

    name: str
    cells: dict[str, str]
    folder: Path

    @property
    def catalogue(self) -> Path | None:
        """The table to fit; None if the row gives a cone to fetch."""
        return self._path("catalogue") if "catalogue" in self.cells else None

    def cone(self, out: Path) -> dict[str, Any]:
        """The arguments of ``query``. Rows that ask for the same cone share one file in ``out``."""
        if not {"target", "radius"} <= self.cells.keys():
            raise InputError("The row names no catalogue. Give its path, or a target and a radius.")
        request = {name: self._value(name) for name in _CONE if name in self.cells}
        digest = hashlib.sha256(repr(request).encode()).hexdigest()[:8]
        place = re.sub(r"[^\w+-]+", "_", request["target"])[:40]
        return request | {"out": out / f"cone-{place}-{digest}.fits"}

    @property
    def seeds(self) -> Path | str | None:
        """A file, or else the name of a column of the catalogue."""
        if "seeds" not in self.cells:
            return None
        path = self._path("seeds")
        return path if path.is_file() or path.suffix else self.cells["seeds"]

    @property
    def settings(self) -> Settings:
        """The row's model, with the settings of its other cells."""
        model: Path | str | None = self.cells.get("model")
        if model and model not in presets():
            model = self._path("model")
        given = {name: self._value(name) for name in _SETTINGS}
        if selection := self.cells.get("selection"):
            given["selection"] = (
                "gaia" if selection.lower() == "gaia" else str(self._path("selection"))
            )
        motion = [given.pop("hint_pmra"), given.pop("hint_pmdec")]
        if motion.count(None) == 1:
            raise InputError("Give both hint_pmra and hint_pmdec in the manifest, or neither.")
        search = {"proper_motion": None if None in motion else motion}
        search["parallax"] = given.pop("hint_parallax")
        sampler = {"quick": given.pop("quick")}
        seeds = {"cluster": self.cells.get("cluster")}
        return load_settings(model, seeds=seeds, search=search, sampler=sampler, **given)

    def _path(self, column: str) -> Path:
        return self.folder / Path(self.cells[column]).expanduser()

    def _value(self, column: str) -> Any:
        """A cell as what it stands for; None if it is blank."""
        cell = self.cells.get(column)
        if cell is None or column not in (*_FLAGS, *_NUMBERS):
            return cell.lower() if cell and column in _WORDS else cell
        value: Any
        if column in _FLAGS:
            value, wanted = _TRUTH.get(cell.lower().removesuffix(".0")), "true or false"
        elif column == "parallax_zero_point":
            parts = cells.numbers(pa.array(re.split(r"\+/?-|±", cell))).tolist()
            value = (
                (parts[0] if len(parts) == 1 else tuple(parts))
                if math.isfinite(sum(parts))
                else None
            )
            wanted = "a number, or one with its error as -0.02+-0.01"
        elif column == "random_seed":
            digits = re.fullmatch(r"([-+]?\d+)(\.0)?", cell)
            value, wanted = digits and int(digits[1]), "a whole number"
        else:
            number = float(cells.numbers(pa.array([cell]))[0])
            value, wanted = number if math.isfinite(number) else None, "a number"
        if value is None:
            raise InputError(f"{column} in the manifest is {cell!r}. Give {wanted}.")
        return value


def read_manifest(manifest: TableSource) -> list[Entry]:
    """Every row. Only what concerns them all is checked: the headings and the names."""
    table = open_source(manifest, ColumnSettings(id="name"))
    spelt = {
        x: re.sub("^catalog$", "catalogue", re.sub(r"[-\s]", "_", x.lower())) for x in table.names
    }
    known = _COLUMNS + _CONE * ("target" in spelt.values())
    columns = {name: heading for heading, name in spelt.items() if name in known}
    for heading, name in spelt.items():
        if name not in known and (alike := get_close_matches(key(name), known, n=1, cutoff=0.8)):
            raise InputError(
                f"The manifest has a column {heading!r}. Did you mean {alike[0]!r}? Rename it; "
                f"the columns that are read are: {', '.join(known)}."
            )
    if "name" not in columns or not {"catalogue", "target"} & columns.keys():
        raise InputError(
            "A manifest needs the columns name and catalogue, or name, target and radius. It has: "
            f"{listed(table.names)}. Add them in its first line."
        )
    on_disk = isinstance(manifest, str | os.PathLike)
    folder = Path(manifest).expanduser().resolve().parent if on_disk else Path.cwd()
    entries = []
    for batch in table.batches(columns.values()):
        texts = (cells.texts(batch[heading]).to_pylist() for heading in columns.values())
        for row in zip(*texts, strict=True):
            filled = {name: cell for name, cell in zip(columns, row, strict=True) if cell}
            entries.append(Entry(filled.get("name", ""), filled, folder))
    _check_names([entry.name for entry in entries])
    return entries


def _check_names(names: list[str]) -> None:
    if not names:
        raise InputError("The manifest has no rows. Add one for each cluster.")
    counts = Counter(name.casefold() for name in names)
    for number, name in enumerate(names, 1):
        if not _FOLDER.fullmatch(name):
            raise InputError(
                f"The name {name!r}, in row {number} of the manifest, cannot be a run's folder. "
                "Use letters, digits, spaces, _ and -."
            )
        if counts[name.casefold()] > 1:
            raise InputError(f"The manifest names {name!r} more than once. Make each name unique.")
