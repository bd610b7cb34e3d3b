"""A run's parameters as they are reported: with its place in the Galaxy, and with their marks."""

from typing import Any

import numpy as np

from hiermember._catalogue.zero_point import cluster_zero_point
from hiermember._runs.marks import mark
from hiermember._runs.place import (
    IN_SPACE,
    MOST_NEAR_EDGE,
    centre_draws,
    galactic,
    membership,
    share_near_edge,
)
from hiermember._runs.run import Run
from hiermember._runs.summary import interval, scalars

_SURE = 3.0  # times its error, from which a parallax gives a distance
_RADII = ("core_radius", "half_number_radius")


def place_draws(run: Run, shift: float = 0) -> dict[str, np.ndarray]:
    """(draw,) the centre's coordinates, and its place in space if the parallax gives a distance.

    The parallax's zero point is moved by ``shift`` times its systematic error.
    """
    if not run.is_fitted or (centre := centre_draws(run)) is None:
        return {}
    distance = None
    if run.bayes and (zero := cluster_zero_point(run.catalogue, membership(run))):
        parallax = scalars(run.bayes.posterior)["mean_parallax"] - zero.value
        if parallax.mean() > _SURE * np.hypot(parallax.std(), zero.floor):
            distance = 1000 / (parallax - shift * zero.floor)
    return {"centre_ra": centre[:, 0], "centre_dec": centre[:, 1]} | galactic(centre, distance)


def reported_parameters(run: Run) -> dict[str, dict[str, Any]]:
    """The summary's parameters, and whatever a run of an earlier release lacks among them."""
    found = {name: dict(x) for name, x in run.summary["parameters"].items()}
    if "centre_l" not in found:
        here, further, nearer = (place_draws(run, shift) for shift in (0, 1, -1))
        for name in (name for name in here if name not in found):
            found[name] = {key: float(x) for key, x in interval(here[name]).items()}
            if name in IN_SPACE:
                found[name]["systematic_sd"] = float(abs(np.mean(further[name] - nearer[name])) / 2)
    if run.bayes is None:
        return found
    unmeasured = run.summary["binaries"].get("measured") is False
    mark(found, "prior", run.summary["diagnostics"].get("prior_decides") or ())
    mark(found, "prior", ["binary_fraction"] * unmeasured)
    if (share_near_edge(run) or 0) > MOST_NEAR_EDGE:
        mark(found, "cut_off", ["n_members", "n_tail"])
    for name in _RADII:
        if (sky := run.bayes.frame.sky) and name in found and found[name]["mean"] > sky.reach:
            mark(found, "extrapolated", [name, f"{name}_pc"])
    return found
