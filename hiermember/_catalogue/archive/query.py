"""A Gaia cone or sphere from ESA's archive, cached to a file."""

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.coordinates.name_resolve import NameResolveError
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning

from hiermember._catalogue.archive.adql import DR3, RELEASES, SURVEYS, cone_query, opening_of
from hiermember._catalogue.files.formats import with_null_flags
from hiermember._errors import InputError, nearest
from hiermember._files import new_file
from hiermember._progress import Progress, silent

_ARCHIVE = "https://gea.esac.esa.int/tap-server/tap"
_FORMATS = {".fits": "fits", ".ecsv": "ascii.ecsv", ".parquet": "parquet"}
_REQUEST = "REQUEST"
_NOT_DR3 = (
    "This is not Gaia DR3. Errors that a fit assumes, and the zero-point errors that it adds to "
    "those of the fluxes, are DR3's. Check the columns with hiermember inspect."
)


def query(
    target: Any,
    radius: Any,
    out: str | os.PathLike,
    *,
    distance: Any = None,
    photometry: Sequence[str] = (),
    max_g: float | None = None,
    min_parallax: float | None = None,
    release: str = "dr3",
    table: str | None = None,
    server: str | None = None,
    timeout: float = 7200,
    overwrite: bool = False,
    progress: bool | Progress = True,
) -> Table:
    """Every Gaia source in a cone or a sphere, with the columns that ``fit`` uses.

    Parameters
    ----------
    target : a name for Sesame to resolve, (ra, dec) in degrees, or a ``SkyCoord``.
    radius : in degrees, or an angle with its unit. A length, such as ``100 * u.pc`` or ``"100pc"``,
        is that of a sphere, which holds the sources whose inverse parallaxes put them within it.
    out : a ``.fits``, ``.ecsv`` or ``.parquet`` file. If it holds the answer to the same request,
        it is read and nothing is fetched.
    distance : that of a sphere's centre, in pc or with its unit.
    photometry : ``"2mass"``, ``"panstarrs"`` or both, from the archive's cross-matches.
    max_g, min_parallax : cuts in mag and mas. They also drop the sources that lack the quantity.
    release : ``"dr3"``, ``"dr4"``, ``"edr3"`` or ``"dr2"``.
    table : in place of a release, any table with ``ra`` and ``dec``. All its columns are fetched.
    server : the URL of a TAP service with the same tables; by default ESA's.
    timeout : the seconds after which the query is given up, and its job aborted.
    overwrite : fetch again, and replace the file.
    progress : False hides the lines that tell each job's id and state.
    """
    path = Path(out).expanduser()
    format = _FORMATS.get(path.suffix.lower())
    if format is None:
        raise InputError(f"{out} must end in one of {', '.join(_FORMATS)}, which keep the request.")
    place, surveys = _place(target), _surveys(photometry)
    radius, distance = _extent(radius, distance)
    max_g = None if max_g is None else _number(max_g, "max_g", "mag", 0, 30)
    if min_parallax is not None:
        min_parallax = _number(min_parallax, "min_parallax", "mas", -1000, 1000)
    timeout = _number(timeout, "The timeout", "s", 0.01, 1e6)
    source = _source(release, table, surveys)
    asked = {"target": place, "radius": radius, "photometry": surveys}
    asked |= {} if distance is None else {"distance": distance}
    asked |= {} if source == DR3 else {"table": source}
    if table is not None and source in RELEASES.values():  # which a release does not get
        asked["columns"] = "all"
    request = json.dumps(asked | {"max_g": max_g, "min_parallax": min_parallax})
    if path.is_file() and not overwrite:
        return _cached(path, format, request)
    if not find_spec("requests"):
        raise InputError(
            "query needs requests, which is not installed. Run: pip install 'hiermember[query]'"
        )
    from hiermember._catalogue.archive.cones import columns_of, fetch
    from hiermember._catalogue.archive.tap import Service

    with new_file(path, overwrite=overwrite) as draft:
        centre = _resolve(place) if isinstance(place, str) else place
        report = progress if callable(progress) else _lines() if progress else silent
        service = Service(server or _ARCHIVE, timeout, report)
        with service.session:
            columns = columns_of(service, source) if table is None else ["*"]
            cuts, opening = (max_g, min_parallax, distance), opening_of(radius, distance)
            adql = cone_query(source, columns, centre, radius, surveys, *cuts)
            bands = max(centre[1] - opening, -90), min(centre[1] + opening, 90)
            cone = fetch(service, adql, bands)
        cone.meta = {_REQUEST: request, "ADQL": adql}
        if source not in (DR3, RELEASES["edr3"]):
            cone.meta["NOTE"] = _NOT_DR3
            report(_NOT_DR3, 0, None)
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            (with_null_flags(cone) if format == "fits" else cone).write(
                draft, format=format, overwrite=True
            )
    return _cached(path, format, request)


def _number(value: Any, name: str, unit: str, low: float, high: float) -> float:
    try:
        number = float(value.to_value(unit) if isinstance(value, u.Quantity) else value)
    except (TypeError, ValueError):
        number = math.nan
    if not low <= number <= high:
        raise InputError(f"{name} is {value}. Give a number from {low:g} to {high:g} {unit}.")
    return number


def _extent(radius: Any, distance: Any) -> tuple[float, float | None]:
    """A cone's radius in degrees; or a sphere's in pc, with the distance of its centre."""
    if isinstance(radius, str):
        with suppress(TypeError, ValueError):
            radius = given if (given := u.Quantity(radius)).unit != u.one else given.value
    is_sphere = isinstance(radius, u.Quantity) and radius.unit.is_equivalent(u.pc)
    if is_sphere and distance is None:
        raise InputError(
            f"A radius of {radius} is that of a sphere, which needs the distance of its centre. "
            "Give that in pc, as --distance (distance= in Python)."
        )
    if not is_sphere and distance is not None:
        raise InputError(
            f"A distance is for a sphere, but the radius is {radius}, which is taken for an angle. "
            "Give the radius with its unit, such as 100pc, or leave the distance out."
        )
    if not is_sphere:
        return _number(radius, "The radius", "deg", 1e-6, 90), None
    return _number(radius, "The radius", "pc", 0.01, 2000), _number(
        distance, "The distance", "pc", 1, 5000
    )


def _place(target: Any) -> str | tuple[float, float]:
    """A name, or (ra, dec) in degrees."""
    if isinstance(target, SkyCoord):
        target = target.icrs.ra, target.icrs.dec
    elif isinstance(target, str) and target.strip():
        try:
            first, second = map(float, target.replace(",", " ").split())
        except ValueError:
            return target.strip()
        target = first, second
    try:
        ra, dec = target
    except (TypeError, ValueError):
        raise InputError(f"The target is {target!r}. Give a name, or (ra, dec) in deg.") from None
    return _number(ra, "ra", "deg", 0, 360), _number(dec, "dec", "deg", -90, 90)


def _surveys(photometry: Sequence[str]) -> list[str]:
    names = [photometry] if isinstance(photometry, str) else photometry
    wanted = {name.lower().replace("-", "") for name in names}
    for name in wanted - SURVEYS.keys():
        raise InputError(
            f"There is no photometry {name!r}.{nearest(name, SURVEYS)} "
            f"Choose from: {', '.join(SURVEYS)}."
        )
    return sorted(wanted)


def _source(release: str, table: str | None, surveys: list[str]) -> str:
    """The table of sources."""
    source = RELEASES.get(str(release).lower()) if table is None else table
    if source is None:
        raise InputError(
            f"The tables of the release {release!r} are not known. Choose from "
            f"{', '.join(RELEASES)}; or look up its table of sources in the archive, and give "
            "that as --table (table= in Python)."
        )
    if not re.fullmatch(r"[A-Za-z]\w*(\.[A-Za-z]\w*){0,2}", source, re.ASCII):
        raise InputError(f"The table is {source!r}. Give a name such as {DR3}.")
    if surveys and source not in (DR3, RELEASES["edr3"]):
        raise InputError(
            f"The archive's cross-matches with {' and '.join(surveys)} are by the ids of DR3, not "
            f"those of {source}. Leave the photometry out."
        )
    return source


def _cached(path: Path, format: str, request: str) -> Table:
    try:
        table = Table.read(path, format=format)
    except (OSError, ValueError):
        table = Table()
    if table.meta.get(_REQUEST) != request:
        raise InputError(
            f"{path} holds something other than the answer to this query. Name another file, or "
            "replace it with --overwrite (overwrite=True in Python)."
        )
    return table


def _resolve(name: str) -> tuple[float, float]:
    try:
        found = SkyCoord.from_name(name).icrs
    except (NameResolveError, OSError):
        raise InputError(
            f"Sesame did not resolve {name!r}. Check the name and the connection (behind a proxy, "
            "set HTTPS_PROXY and HTTP_PROXY), or give the position in degrees."
        ) from None
    return found.ra.deg, found.dec.deg


def _lines() -> Progress:
    """A line on standard error for each new stage."""
    last = [""]

    def report(stage: str, done: int, total: int | None) -> None:
        if stage != last[0]:
            last[0] = stage
            print(stage, file=sys.stderr)

    return report
