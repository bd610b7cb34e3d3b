"""Tables that can be read, but are not what a membership model needs."""

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns.bands import VELOCITY, unit_of
from hiermember._errors import InputError

MIN_ROWS = 50
_FEW_ROWS = 300
_MIN_FIELD = 20  # sources that do not move with the cluster
_CLUSTER_RADIUS = 4.0  # in spreads of the seeds' proper motions
_WIDE = 40.0  # in the same spreads: a cut this far out does no harm
_TELLING_SEEDS = 10  # fewer do not show how widely the members move
_TAIL = 2.5
_USUAL_MOTION, _USUAL_PARALLAX = (0.1, 500.0), (0.03, 150.0)  # medians of sizes; mas/yr and mas
_RAYLEIGH_MEDIAN = np.sqrt(2 * np.log(2))
_REMEDY = (
    "The model learns the field from the table, so give every star in the area, with no cut in "
    "proper motion. A list of known members can serve as its seeds."
)


def check_job(catalogue: Catalogue, seed_mask: np.ndarray | None) -> tuple[str, ...]:
    """Raise ``InputError`` if the table cannot be fitted; return reasons to doubt a fit."""
    values = catalogue.data.values
    moving = ~np.isnan(values[:, :2]).any(axis=1)
    if moving.sum() < MIN_ROWS:
        raise InputError(
            f"Too few rows: {moving.sum()} sources have a proper motion, and a fit needs "
            f"{MIN_ROWS}. Give the cluster together with the field around it."
        )
    warnings = _uninformative(catalogue) + _wrong_units(catalogue)
    if moving.sum() < _FEW_ROWS:
        warnings.append(
            f"Only {moving.sum()} sources have a proper motion, so the field is poorly known. A "
            "wider area would help."
        )
    seeded = None if seed_mask is None else seed_mask[moving]
    if seeded is not None and seeded.any():
        warnings += _field_around(values[moving, :2], catalogue.data.variance[moving, :2], seeded)
    return tuple(warnings)


def check_velocities(catalogue: Catalogue) -> None:
    """Raise ``InputError``, with the reason, if no radial velocity can be used."""
    if catalogue.radial_velocity is None or not catalogue.radial_velocity.measured.any():
        why = _remarks_on(VELOCITY, catalogue) or " Name it under [columns] in a model file."
        raise InputError(
            f"--radial-velocity needs a column of radial velocities with some values in it.{why} "
            "Or fit without --radial-velocity."
        )


def _remarks_on(name: str, catalogue: Catalogue) -> str:
    """What the reader said of one quantity, with a space before each sentence."""
    said = (*catalogue.warnings, *catalogue.notes)
    return "".join(f" {x}" for x in said if x.startswith(f"{name} ") and "assumed" not in x)


def _uninformative(catalogue: Catalogue) -> list[str]:
    warnings = []
    for quantity, values in zip(catalogue.quantities, catalogue.data.values.T, strict=True):
        values = values[~np.isnan(values)]
        if len(values) and np.ptp(values) > 0:
            continue
        state = (
            f"is {values[0]:g} wherever it is given" if len(values) else "holds no usable values"
        )
        problem = f"The column {quantity.column} {state}, so it says nothing about membership."
        problem += "" if len(values) else _remarks_on(quantity.name, catalogue)
        if quantity.name in ("pmra", "pmdec"):
            raise InputError(f"{problem} A fit needs measured proper motions.")
        remedy = "with bands in [columns]" if quantity.bands else "with --no-parallax"
        if not len(values):
            raise InputError(f"{problem} Mend it, or leave it out {remedy}.")
        warnings.append(f"{problem} Leave it out {remedy}.")
    if catalogue.sky is not None and len(sky := catalogue.sky[~np.isnan(catalogue.sky[:, 0])]) > 1:
        warnings += [
            "Every source has the same position, as if it were the cluster's centre. Name the "
            "stars' own as ra and dec in a model file."
        ] * (not np.ptp(sky, axis=0).any())
    return warnings


def _wrong_units(catalogue: Catalogue) -> list[str]:
    """Astrometry the size of arcseconds or microarcseconds, and right ascension that of hours."""
    warnings = []
    if catalogue.sky is not None and len(sky := catalogue.sky[~np.isnan(catalogue.sky[:, 0])]):
        width, height = np.ptp(np.quantile(sky, [0.1, 0.9], axis=0), axis=0)
        width *= np.cos(np.radians(np.median(sky[:, 1])))
        if sky[:, 0].max() <= 24 and height / 30 < width < height / 7:
            warnings.append(
                "The field is about 15 times narrower in right ascension than in declination. If "
                "right ascension is in hours, give it the factor 15 under [columns.scales]."
            )
    for index, quantity in enumerate(catalogue.quantities[: catalogue.n_astrometric]):
        size = np.nanmedian(np.abs(catalogue.data.values[:, index]))
        low, high = _USUAL_PARALLAX if quantity.name == "parallax" else _USUAL_MOTION
        if not low < size < high:
            warnings.append(
                f"The typical size of {quantity.column} is {size:.2g}, which is implausible in "
                f"{unit_of(quantity.name)}. If it is in another unit, give its factor under "
                "[columns.scales]."
            )
    return warnings


def _field_around(motion: np.ndarray, variance: np.ndarray, seeded: np.ndarray) -> list[str]:
    """Whether enough sources move otherwise than the seeds, for a field to be fitted."""
    if seeded.sum() < _TELLING_SEEDS:
        return []
    distance = np.hypot(*(motion - np.median(motion[seeded], axis=0)).T)
    spread = np.median(distance[seeded]) / _RAYLEIGH_MEDIAN
    apart = distance > _CLUSTER_RADIUS * np.sqrt(spread**2 + variance.mean(axis=1))
    others, field = int((~seeded).sum()), int((apart & ~seeded).sum())
    if others < max(_MIN_FIELD, 0.05 * len(seeded)):
        raise InputError(
            f"The table has no field, only members: {seeded.sum():,} of its {len(seeded):,} "
            f"sources with a proper motion belong to the cluster. {_REMEDY}"
        )
    if field >= max(_MIN_FIELD, 0.05 * others):
        # A real field trails off to fast stars, many times further out than the typical one.
        edge = distance[~seeded].max()
        if edge > min(_TAIL * np.median(distance[apart]), _WIDE * spread):
            return []
        return [
            f"No source moves more than {edge:.3g} mas/yr from the cluster: the table seems to "
            f"be cut tightly in proper motion. {_REMEDY}"
        ]
    # A distant cluster measured from the ground looks the same, and photometry can still tell.
    return [
        f"Only {field:,} of {len(seeded):,} sources move clearly otherwise than the cluster: "
        f"the table seems to hold only members, or to be cut tightly in proper motion. {_REMEDY}"
    ]
