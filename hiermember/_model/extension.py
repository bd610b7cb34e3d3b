"""``add_evidence``: a further measurement of each star, in a model from ``build_model``."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from hiermember._errors import InputError
from hiermember._model.hierarchy import either, mixture
from hiermember._model.observed import observed_of, parts
from hiermember._model.variables import (
    check_named,
    check_precision,
    check_shape,
    is_distribution,
)

IMPOSSIBLE = -1e6  # stands for the log of 0, whose differences are not numbers
_EXPLAINED = ("prior", "motion", "parallax", "photometry", "radial_velocity", "position", "total")


class Added(NamedTuple):
    """Evidence: its (m,) rows, and their (2, m) log densities as members and as field stars."""

    name: str
    rows: np.ndarray
    densities: Any


def add_evidence(name: str, values: Any, *, member: Any, field: Any) -> None:
    """Let a further measurement count in every star's odds. Call it inside ``with model:``.

    Parameters
    ----------
    name : of its row in ``Result.explain``.
    values : one for each row of the catalogue, in its order, with NaN or a mask for a gap. Several
        measurements that belong together are (row, k).
    member, field : the PyMC ``.dist()`` of the values among members and among field stars. Their
        parameters may be variables of the model, and may have one entry for each row. A row in
        which such an entry is NaN counts as a gap.
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None or "stars" not in model.named_vars:
        raise InputError("Call add_evidence inside `with model:`, on a model from build_model.")
    check_precision()
    if name in _EXPLAINED or f"{name}_evidence" in model.named_vars:
        raise InputError(f"The name {name!r} is taken. Give the evidence another.")
    for role, dist in (("member", member), ("field", field)):
        if not is_distribution(dist) or dist in model.named_vars.values():
            raise InputError(
                f"{role} must be an unnamed distribution, such as pm.Normal.dist(0, 1)."
            )
        check_named(model, f"The {role} distribution of {name!r}", dist)
    if member.dtype.startswith("float") != field.dtype.startswith("float"):
        raise InputError(
            "One distribution is discrete and the other continuous, so their values cannot be "
            "compared. Give two of one kind."
        )
    measured = np.asarray(observed_of(model).catalogue.data.measured.any(axis=1))
    values = _as_array(name, values, len(measured))
    columns = _columns_with_gaps([member, field], model, len(measured))
    seen = np.all([measured, *map(_whole, [values, *columns.values()])], axis=0)
    if not seen.any():
        raise InputError(f"The evidence {name!r} has no value in any row. Check its gaps.")

    # A gap borrows another row's numbers, since a NaN would spoil the gradient even if unused.
    rows, lender = np.flatnonzero(seen), np.where(seen, np.arange(len(seen)), seen.argmax())
    pair = [_log_density(name, dist, values[lender]) for dist in (member, field)]
    filled = {x: x[lender] for x in columns}
    pair = list(graph_replace(pair, filled, strict=False)) if filled else pair
    # By these two names, which PyMC's copies of a model keep, ``added_evidence`` finds them again.
    densities = pt.maximum(pt.stack(pair)[:, pt.constant(rows, f"{name}_rows")], IMPOSSIBLE)
    densities.name = f"{name}_densities"

    p, stars = parts(model)
    as_member, as_field = mixture(p, stars, observed_of(model).makeup)
    odds, totals = pt.zeros(len(seen)), [either(as_member, as_field, stars)]
    for added in [*added_evidence(model), Added(name, rows, densities)]:
        odds = pt.inc_subtensor(odds[added.rows], added.densities[0] - added.densities[1])
        totals.append(either(as_member + odds[stars.rows], as_field, stars))
    # This is the log density of the new values, given all that was measured before them.
    gain = (stars.weights * (totals[-1] - totals[-2])).sum()
    pm.Potential(f"{name}_evidence", densities[1].sum() + gain)


def added_evidence(model: Any) -> list[Added]:
    """The evidence that a model has been given, in its order."""
    named: dict[str, Any] = {x.name: x for x in ancestors(model.potentials) if x.name}
    names = [x.name.removesuffix("_evidence") for x in model.potentials]
    return [
        Added(name, named[f"{name}_rows"].data, named[f"{name}_densities"])
        for name in names
        if f"{name}_densities" in named
    ]


def _whole(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.isfinite(values).reshape(len(values), -1).all(axis=1))


def _as_array(name: str, values: Any, n: int) -> np.ndarray:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"The values of {name!r} are not numbers. Give NaN for a gap.") from None
    if np.ndim(array) not in (1, 2) or len(array) != n:
        raise InputError(
            f"The values of {name!r} have the shape {array.shape}, and the catalogue has {n:,} "
            "rows. Give one for each row, in its order, with NaN for a gap."
        )
    if np.ma.is_masked(values) or hasattr(values, "unmasked"):
        array[np.asarray(values.mask)] = np.nan
    return array


def _columns_with_gaps(dists: list[Any], model: Any, n: int) -> dict[Any, np.ndarray]:
    """The arrays behind the distributions' parameters that have a row for each source, and gaps."""
    behind = ancestors(dists, blockers=model.basic_RVs)
    arrays = {x: np.asarray(x.data) for x in behind if isinstance(x, pt.TensorConstant)}
    return {x: a for x, a in arrays.items() if a.shape[:1] == (n,) and np.isnan(a).any()}


def _log_density(name: str, dist: Any, values: np.ndarray) -> Any:
    if not dist.dtype.startswith("float") and (values != values.round()).any():
        raise InputError(f"The values of {name!r} are not whole. Give continuous distributions.")
    try:
        check_shape(dist, values.shape)
        density = pm.logp(dist, values.astype(dist.dtype))
    except (NotImplementedError, TypeError, ValueError) as error:
        raise InputError(
            f"A distribution of {name!r} does not fit its values: {error}. Give each parameter "
            "one number, or one for each row."
        ) from None
    return density.sum(axis=1) if density.ndim > 1 else density
