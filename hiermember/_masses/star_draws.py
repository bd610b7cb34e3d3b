"""Every star in every drawn cluster, with the chance that a system of each kind was counted."""

import numpy as np
import xarray as xr
from astropy.table import Table

from hiermember._masses.completeness import MAGNITUDES, Completeness, selected_share
from hiermember._masses.draws import DrawnCluster
from hiermember._masses.fitting.systems import RATIOS
from hiermember._masses.posterior import CHAINS, DRAWS
from hiermember._result import Result
from hiermember._runs.place import centre_draws, separations

GROUP = "stars"  # of posterior.nc
_RINGS, _MAGNITUDES = 24, np.arange(-5, 30, 0.25)
_PACKED = {"dtype": "uint16", "scale_factor": 2.0**-15, "_FillValue": 65535, "zlib": True}
_ABOUT = {
    "member": {"long_name": "Whether the source belongs to this drawn cluster"},
    "mass": {"long_name": "Initial mass of the primary, if a member", "units": "solMass"},
    "mass_ratio": {"long_name": "Companion's mass over the primary's, or 0 for none"},
}


def star_group(
    run: Result,
    rows: np.ndarray,
    draws: list[DrawnCluster],
    counted: np.ndarray,
    completeness: Completeness,
) -> xr.Dataset:
    """All that ``star_draws`` and ``statistics`` need, so that saved masses need no run.

    Beside the stars it has each draw's isochrone in pieces: their ``edges`` in log mass, and the
    ``chance`` that a system of each piece and mass ratio is counted.
    """
    pieces = max(len(draw.magnitude) for draw in draws)

    def stacked(arrays: list[np.ndarray], length: int = 0) -> np.ndarray:
        """(chain, draw, ...), with a short array's last row repeated up to ``length``."""
        whole = [x[np.arange(length).clip(0, len(x) - 1)] for x in arrays] if length else arrays
        return np.reshape(whole, (CHAINS, DRAWS, *whole[0].shape))

    each = ("chain", "draw")
    chances = stacked([draw.chance(completeness) for draw in draws], pieces)
    group = xr.Dataset(
        {
            "member": ((*each, "source"), stacked([draw.member for draw in draws])),
            "mass": ((*each, "source"), stacked([draw.mass for draw in draws])),
            "mass_ratio": ((*each, "source"), stacked([draw.ratio for draw in draws])),
            "counted": ("source", counted),
            "edges": ((*each, "edge"), stacked([draw.edges for draw in draws], pieces + 1)),
            "chance": ((*each, "piece", "ratio"), np.round(chances * 2**15) / 2**15),
        },
        {"row": ("source", rows), "ratio": RATIOS},
    )
    group["chance"].encoding = dict(_PACKED)
    group["member"].encoding = {"zlib": True}
    group = with_positions(group, run)
    if "separation" in group and (rings := _selection_by_radius(run, completeness.band)):
        magnitudes = stacked([draw.magnitude[:, 0] for draw in draws], pieces)
        group = group.assign(rings).assign(single=((*each, "piece"), magnitudes.astype(np.float32)))
    return group


def with_positions(group: xr.Dataset, run: Result) -> xr.Dataset:
    """With each star's angle from the mean centre, and how far the table reaches, in degrees."""
    if run.catalogue.sky is None or (centre := centre_draws(run)) is None:
        return group
    angles, reach = separations(run.catalogue.sky, centre.mean(axis=0))
    return group.assign(separation=("source", angles[group["row"].values]), reach=reach)


def _selection_by_radius(run: Result, band: str) -> xr.Dataset | None:
    """For a selection that varies over the sky, the share of members that it keeps in each ring.

    That is relative to the share in the whole table. A ring is labelled by its outer radius.
    """
    if not run.bayes or not (sky := run.bayes.frame.sky) or not sky.is_uneven:
        return None
    if band != run.catalogue.reference_band:
        return None
    centre = run.bayes.frame.layout.unpack(run.bayes.mean)["sky_centre"]
    apart = np.hypot(*(sky.area[:, :2] - centre).T)
    radii = np.unique(np.quantile(apart, np.linspace(0, 1, _RINGS + 1)))
    whole = selected_share(run, band)
    rings = np.digitize(apart, radii[1:-1])
    kept = [selected_share(run, band, rings == k) / whole for k in range(len(radii) - 1)]
    return xr.Dataset(
        {"kept": (("ring", "magnitude"), [np.interp(_MAGNITUDES, MAGNITUDES, x) for x in kept])},
        {"ring": radii[1:], "magnitude": _MAGNITUDES},
    )


def labelled(group: xr.Dataset, stars: Table) -> xr.Dataset:
    """The stars' own draws, with the ids that the table ``stars`` gives their rows."""
    found = xr.Dataset({name: group[name].assign_attrs(x) for name, x in _ABOUT.items()})
    found = found.drop_encoding().copy(deep=True).assign_attrs(group.attrs)
    labels = {name: np.arange(found.sizes[name]) for name in ("chain", "draw")}
    labels["source"] = np.asarray(stars.columns[0])[group["row"].values]
    extra = {name: group[name] for name in ("counted", "separation") if name in group}
    return found.assign_coords(extra).assign_coords(labels)
