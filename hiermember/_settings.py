"""Model files: every setting of a fit, as TOML."""

import os
import tomllib
import types
import typing
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, is_dataclass
from pathlib import Path
from typing import Any

import tomli_w

from hiermember._catalogue.columns.galactic import is_galactic
from hiermember._catalogue.files.text import read_text
from hiermember._catalogue.seeds.match import SeedSettings
from hiermember._catalogue.settings import ColumnSettings
from hiermember._em.settings import EMSettings
from hiermember._errors import InputError, nearest
from hiermember._model.settings import PriorSettings, SamplerSettings, SearchSettings

FORMAT_VERSION = 4
METHODS = ("em", "bayes", "both")

ModelSource = typing.Union[str, os.PathLike, Mapping[str, Any], "Settings", None]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The contents of a model file."""

    method: str = "both"
    sky: bool = False
    profile: str = ""  # king, eff or 3d; it implies sky
    dust_map: bool = True  # with sky, if there is a colour
    selection: str = ""  # gaia, or a file of chances
    parallax: bool = True
    parallax_zero_point: float | tuple[float, ...] | None = None  # mas; a value, or mean and sd
    radial_velocity: bool = False
    force: bool = False  # fit even if the evidence says that there is no cluster
    random_seed: int = 0
    columns: ColumnSettings = field(default_factory=ColumnSettings)
    seeds: SeedSettings = field(default_factory=SeedSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    em: EMSettings = field(default_factory=EMSettings)
    priors: PriorSettings = field(default_factory=PriorSettings)
    sampler: SamplerSettings = field(default_factory=SamplerSettings)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"The method {self.method!r} is unknown. Choose em, bayes or both.")
        if self.profile not in ("", "king", "eff", "3d"):
            raise InputError(f"The profile {self.profile!r} is unknown. Choose king, eff or 3d.")
        if (zero := self.parallax_zero_point) is not None:
            value, *sd = zero if isinstance(zero, tuple) and len(zero) == 2 else (zero, 0)
            if isinstance(value, tuple) or not (-1 <= value <= 1 and 0 <= sd[0] <= 1):
                raise InputError(
                    f"parallax_zero_point is {zero!r}. Give measured less true, from -1 to 1 mas, "
                    "or that and its error; 0 for parallaxes that are corrected already."
                )
        if self.random_seed < 0:
            raise InputError(f"The random seed is {self.random_seed}. Give 0 or more.")

    def to_toml(self) -> str:
        """A model file that ``load_settings`` reads back to the same settings."""
        return tomli_w.dumps({"format_version": FORMAT_VERSION} | _without_none(asdict(self)))


def presets() -> dict[str, Path]:
    """The model files that ship with the package, by name."""
    package = Path(__file__).parent
    folders = (package / "_presets", package.parent / "models")  # in a wheel; in a checkout
    folder = next(folder for folder in folders if folder.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_settings(model: ModelSource = None, **changes: Any) -> Settings:
    """Settings from a preset's name, a file or a mapping, with ``changes`` that are not None."""
    if isinstance(model, Settings):
        table = _without_none(asdict(model))
    else:
        table = dict(model or {}) if isinstance(model, Mapping | None) else _read(model)
    check_version(version := table.pop("format_version", FORMAT_VERSION), "model file")
    if version < 4:  # those knew no map
        table.setdefault("dust_map", False)
    if version < 4 and _names_galactic(table.get("columns")):  # they were not converted
        table["columns"] = {**table["columns"], "galactic": False}
    for name, value in _without_none(changes).items():
        section = table.get(name, {})
        table[name] = {**section, **value} if isinstance(value, dict) else value
    if changes.get("sky") is False and not changes.get("profile"):
        table["profile"] = ""
    table["sky"] = True if table.get("profile") else table.get("sky", False)
    return _build(Settings, table, "the model file")


def check_version(version: object, what: str) -> None:
    """Refuse what a later release wrote."""
    if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"This {what} has format version {version}, and this hiermember reads up to version "
            f"{FORMAT_VERSION}. Upgrade hiermember to open it."
        )


def _names_galactic(columns: Any) -> bool:
    """Whether a [columns] section gives a Galactic column in place of an equatorial one."""
    if not isinstance(columns, Mapping) or not isinstance(columns.get("quantities", {}), Mapping):
        return False
    named = {**columns, **columns.get("quantities", {})}
    return any(is_galactic(role, x) for role, x in named.items() if isinstance(x, str))


def _read(model: str | os.PathLike) -> dict[str, Any]:
    path = Path(model).expanduser()
    if not path.is_file():
        known = presets()
        if str(model) not in known:
            raise InputError(
                f"{str(model)!r} is neither a model file nor a preset.{nearest(str(model), known)} "
                f"The presets are: {', '.join(known)}."
            )
        path = known[str(model)]
    text = "\n".join(read_text(path).splitlines())
    if not text.strip():
        raise InputError(f"The model file {path} is empty. Save it again, or fit without it.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write each setting as name = value, with text in "
            "straight quotes and decimals with a point."
        ) from None


def _build(kind: Any, table: object, where: str) -> Any:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a section of settings, not {table!r}.")
    hints, values = typing.get_type_hints(kind), {}
    for name, value in table.items():
        if name not in hints:
            raise InputError(
                f"There is no setting {name!r} in {where}.{nearest(name, hints)} "
                f"It takes: {', '.join(hints)}."
            )
        if is_dataclass(hints[name]):
            values[name] = _build(hints[name], value, f"[{name}]")
            continue
        values[name] = _plain(value)
        if not _fits(values[name], hints[name]):
            wanted = hints[name].__name__ if isinstance(hints[name], type) else hints[name]
            raise InputError(f"{name} in {where} is {value!r}. Give a value of type {wanted}.")
    return kind(**values)


def _plain(value: Any) -> Any:
    """Python's own scalars for NumPy's, and tuples for lists."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value


def _fits(value: object, hint: Any) -> bool:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, option) for option in options)
    if origin is typing.Literal:
        return value in options
    if origin is tuple:
        return isinstance(value, tuple) and all(_fits(item, options[0]) for item in value)
    if hint in (int, float):
        return isinstance(value, int | hint) and not isinstance(value, bool)
    return isinstance(value, origin or hint)


def _without_none(table: Mapping[str, Any]) -> dict[str, Any]:
    kept = ((name, value) for name, value in table.items() if value is not None)
    return {name: _without_none(x) if isinstance(x, dict) else x for name, x in kept}
