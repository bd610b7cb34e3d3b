"""Which of a run's sources another run or a list holds, and which a list could have held."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc
from scipy.spatial import Delaunay, KDTree, QhullError

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.ids import are_rounded, comparable
from hiermember._catalogue.seeds.lists import SeedList
from hiermember._catalogue.seeds.match import SeedSettings, locate
from hiermember._errors import InputError
from hiermember._kernels.threads import chunks
from hiermember._model.fixed.maps import middle, project
from hiermember._runs.comparisons.sides import Side
from hiermember._runs.run import METHODS, Run, by_method

_ROUNDING = 0.0051  # mas/yr, mas or mag: values printed to two decimals still match
_GAP = 1e9  # stands for a gap, so that only a gap matches it
_LEAST = 10  # listed sources; fewer say nothing of their limits


def has_ids(catalogue: Catalogue) -> bool:
    """Whether its ids name sources, and are not row numbers or ruined."""
    return "id" in catalogue.label_columns and not are_rounded(catalogue.ids)


def by_measurements(wanted: Mapping[str, np.ndarray], catalogue: Catalogue) -> np.ndarray:
    """Find the row of each of m stars, or -1, from their (m,) ``wanted`` values by quantity."""
    names = [name for name in catalogue.names if name in wanted]
    ours = catalogue.data.values[:, [catalogue.names.index(name) for name in names]]
    theirs = np.column_stack([wanted[name] for name in names])
    # Rows that are all gaps would match each other, and make the tree slow.
    usable, asked = (np.flatnonzero(np.isfinite(x).sum(axis=1) >= 2) for x in (ours, theirs))
    ours, theirs = (np.where(np.isfinite(x), x, _GAP) for x in (ours, theirs))
    tree = KDTree(ours[usable], balanced_tree=False)
    nearest = tree.query(theirs[asked], p=np.inf, distance_upper_bound=_ROUNDING)[1]
    rows = np.full(len(theirs), -1)
    rows[asked] = np.append(usable, -1)[nearest]
    return rows


def run_side(run: Run, other: Run, name: str, tolerance: float) -> Side:
    """Return the ``other`` run's best method, on the sources that it shares with ``run``."""
    rows, how = _shared_rows(run.catalogue, other.catalogue, tolerance)
    (mine, _), (its, p) = by_method(run).popitem(), by_method(other).popitem()
    shared = rows >= 0
    note = (
        f"This run ({METHODS[mine]}, {len(rows):,} sources) against "
        f"{'the other' if name == 'other' else name} ({METHODS[its]}, {len(p):,} sources), on the "
        f"{shared.sum():,} that they share, matched by {how}."
    )
    probability = np.where(shared, p[rows], np.nan)
    return Side(name, probability, shared, shared, (note,), other, its, rows)


def _shared_rows(mine: Catalogue, theirs: Catalogue, tolerance: float) -> tuple[np.ndarray, str]:
    """Find the row of ``theirs`` that holds each source of ``mine``, or -1, and say how."""
    named = has_ids(mine) and has_ids(theirs)
    same = np.array_equal(mine.data.values, theirs.data.values, equal_nan=True)
    if (named or same) and np.array_equal(mine.ids, theirs.ids):
        return np.arange(len(mine)), "id" if named else "their measurements"
    if named:
        found = pc.index_in(comparable(mine.ids), comparable(theirs.ids)).fill_null(-1).to_numpy()
        if ((rows := np.where(mine.ids == "", -1, found)) >= 0).any():
            return rows, "id"
    rows = by_measurements(dict(zip(mine.names, mine.data.values.T, strict=True)), theirs)
    how = "their measurements"
    if (rows < 0).any() and mine.sky is not None and theirs.sky is not None:
        settings = SeedSettings(tolerance=tolerance)
        placed = locate(theirs, SeedList(None, mine.sky), settings, [], [])[0]
        if ((rows < 0) & (placed >= 0)).any():
            rows, how = np.where(placed < 0, rows, placed), f"position within {tolerance:g} arcsec"
    if (rows < 0).all():
        lack = f"share no ids (one has {mine.ids[0]} and the other {theirs.ids[0]})"
        raise InputError(
            f"The runs {lack if named else 'have no ids to match'}, and no source has the same "
            "measurements or position in both. Compare runs of one field."
        )
    return rows, how


def magnitudes(catalogue: Catalogue) -> np.ndarray:
    """Return each source's (n,) magnitude in the reference band."""
    return catalogue.data.values[:, catalogue.names.index(catalogue.reference_band)]


def offsets(catalogue: Catalogue, members: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return (n, 2) degrees east and north of the (n,) bool ``members``, and their (2,) centre."""
    sky = catalogue.sky
    if sky is None or not (placed := np.isfinite(sky).all(axis=1)).any():
        return None
    centre = middle(sky[members & placed if (members & placed).any() else placed])
    return np.concatenate([project(sky[rows], centre) for rows in chunks(len(sky), 20_000)]), centre


def coverage(
    catalogue: Catalogue, found: np.ndarray, sky: np.ndarray | None
) -> tuple[np.ndarray, str]:
    """Mark the (n,) sources within the limits of a list, and put those limits in words.

    ``found`` is (n,) bool, the list's sources in the catalogue, and ``sky`` (m, 2) the positions of
    all its sources, if it gives them. A gap in position or magnitude counts as within.
    """
    within, limits = np.ones(len(catalogue), bool), []
    if catalogue.sky is not None:
        corners = catalogue.sky[found] if sky is None else sky
        if len(corners := corners[np.isfinite(corners).all(axis=1)]) >= _LEAST:
            with suppress(QhullError):  # stars in a line have no outline
                outline = Delaunay(project(corners, centre := middle(corners)))
                points = project(catalogue.sky, centre)
                inside = outline.find_simplex(np.nan_to_num(points)) >= 0
                within &= inside | found | np.isnan(points).any(axis=1)
                limits.append("inside its outline on the sky")
    values = magnitudes(catalogue)
    if len(own := values[found & np.isfinite(values)]) >= _LEAST:
        # A few mismatched or variable stars must not make the list seem deeper than it is.
        deep, deeper = np.percentile(own, [85, 98])
        bright, faint = own.min(), own[own <= 2 * deeper - deep].max()
        within &= ~((values < bright) | (values > faint))
        limits.append(f"from {catalogue.reference_band} = {bright:.1f} to {faint:.1f}")
    return within, " and ".join(limits) or "wherever they lie"
