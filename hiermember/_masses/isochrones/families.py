"""Isochrones of several families of stellar models, each of which makes a grid of its own."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hiermember._errors import InputError
from hiermember._masses.isochrones.files import Text, described, texts
from hiermember._masses.isochrones.grid import Grid
from hiermember._masses.isochrones.read import read_isochrones

# Each service has its own name for the initial mass.
_SERVICES = {"initial_mass": "MIST", "m/mo(ini)": "BaSTI", "m/ms": "BHAC15"}
_SERVICES |= dict.fromkeys(("mini", "m_ini"), "PARSEC")
_MASS = re.compile(rf"(?i)\b({'|'.join(map(re.escape, _SERVICES))})(?!\w)")
_VERSION = re.compile(r"PARSEC release (v\S+)|MIST version number\s*=\s*(\S+)")


def read_families(
    source: Any, bands: Sequence[str], chosen: Mapping[str, str] | None = None, release: str = "DR3"
) -> list[Grid]:
    """As ``read_isochrones``, with a grid for each family in the order that they were given.

    Two versions of one service's models are two families if they cannot make one grid. The user's
    ``chosen`` columns hold for the first family, and for any other that has them.
    """
    files = [Text(*x) for x in texts(source)]
    names = [
        found and _SERVICES[found[1].lower()] for found in (_MASS.search(x.text) for x in files)
    ]
    first = next(filter(None, names), "")
    services: dict[str, list[Text]] = {}
    for name, file in zip(names, files, strict=True):
        services.setdefault(name or first, []).append(file)
    grids: list[Grid] = []

    def read(family: str, own: list[Text]) -> None:
        columns = {k: x for k, x in (chosen or {}).items() if not grids or x in own[0].text}
        named = described(source if len(own) == len(files) else [Path(x.name) for x in own])
        grid = read_isochrones(own or source, bands, columns, release)
        grids.append(replace(grid, source=named, family=family))

    for service, own in (services or {"": []}).items():
        try:
            read(service, own)
        except InputError:
            versions = [found and (found[1] or found[2]) for found in map(_version, own)]
            if not all(versions) or len(set(versions)) < 2:
                raise
            for version in dict.fromkeys(versions):
                alike = [x for x, other in zip(own, versions, strict=True) if other == version]
                read(f"{service} {version}", alike)
    return grids


def _version(file: Text) -> re.Match[str] | None:
    return _VERSION.search(file.text, 0, 5000)
