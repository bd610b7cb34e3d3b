"""The posteriors of the model's parameters, and how well the sampler explored them."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from hiermember._errors import InputError, nearest
from hiermember._runs.export.parameters import term
from hiermember._runs.run import Run, posterior_of
from hiermember.plots._canvas import (
    BLUE,
    CHAINS,
    STYLES,
    Panels,
    finished,
    panel,
    panels,
    plain,
    quantity_label,
)

HEADLINE = ("n_members", "binary_fraction", "mean_motion")
_LABELS = {"n_members": "Number of members", "binary_fraction": "Binary fraction"}
_BY_AXIS = {"mean_motion": "Mean", "total_dispersion": "Dispersion, with depth, in"}
_UNITS = {"curve": "mag", "width": "mag", "sky_centre": "deg"}  # of arrays; scalars have a term
_MOST_PANELS = 30


class Scalar(NamedTuple):
    """The (chain, draw) values of one number, named as ArviZ names it: ``mean_motion[pmra]``."""

    name: str
    label: str
    draws: np.ndarray

    @property
    def untied(self) -> np.ndarray:
        """The draws, with whole numbers spread over a unit: ties bias densities and ranks."""
        jitter = np.random.default_rng(0).uniform(-0.5, 0.5, self.draws.shape)
        return self.draws + jitter * (self.draws.dtype.kind != "f" or not np.ptp(self.draws))


def posterior(
    result: Run, variables: str | Sequence[str] = HEADLINE, *, ax: Panels = None
) -> Figure:
    """Draw posterior densities with their 90% highest-density intervals, and EM's estimates.

    ``variables`` are names in ``result.posterior``, or elements such as ``"mean_motion[pmra]"``.
    Each element has a panel, and ``ax`` needs as many.
    """
    estimates = _em_estimates(result)
    for each, scalar in _panels(result, variables, ax):
        if np.ptp(scalar.draws):
            values = np.sort(scalar.untied, axis=None)
            each.plot(*_density(values), color=BLUE)
            inside = int(0.9 * len(values))
            first = np.argmin(values[inside:] - values[: len(values) - inside])
            each.plot(values[[first, first + inside]], [0, 0], "k", lw=3, solid_capstyle="butt")
        if (estimate := estimates.get(scalar.name)) is not None:
            each.axvline(estimate, **STYLES["em"])
        each.set(xlabel=scalar.label, ylabel="Posterior density", yticks=[])
        each.locator_params("x", nbins=3)
        each.ticklabel_format(axis="x", useOffset=False)
        figure = finished(each, "best")
    return figure


def trace(result: Run, variables: str | Sequence[str] = HEADLINE, *, ax: Panels = None) -> Figure:
    """Draw each chain in order, with a tick at each divergence. Arguments are ``posterior``'s."""
    divergent = np.nonzero(np.atleast_2d(_statistics(result).get("diverging", False)))[1]
    for each, scalar in _panels(result, variables, ax):
        for chain, colour in zip(scalar.draws, cycle(CHAINS)):
            each.plot(chain, color=colour, lw=0.5, alpha=0.6)
        each.plot(divergent, np.full(len(divergent), scalar.draws.min()), "k|")
        each.set(xlabel="Draw", ylabel=scalar.label)
    return finished(each)


def rank(result: Run, variables: str | Sequence[str] = HEADLINE, *, ax: Panels = None) -> Figure:
    """Draw each chain's ranks among all draws, which should be even. See ``posterior``."""
    _statistics(result)
    for each, scalar in _panels(result, variables, ax):
        ranks = scalar.untied.argsort(axis=None).argsort().reshape(scalar.draws.shape)
        for chain, (own, colour) in enumerate(zip(ranks, cycle(CHAINS))):
            counts, edges = np.histogram(own, 15, (0, ranks.size))
            heights = chain + 0.5 * counts / counts.mean()
            each.stairs(heights, edges, baseline=chain, fill=True, color=colour)
            each.axhline(chain + 0.5, color="black", ls="--", lw=0.8)
        each.set(xlabel="Rank among all draws", ylabel="Chain", yticks=range(len(ranks)))
        each.set_title(scalar.label, fontsize="medium")
    return finished(each)


def energy(result: Run, *, ax: Axes | None = None) -> Figure:
    """Draw the sampler's energy and its change from draw to draw, which should be as wide."""
    energies = _statistics(result)["energy"].values
    kinds = {"Marginal": energies - energies.mean(), "Transition": np.diff(energies)}
    ax = panel(result, ax)
    for (label, values), colour in zip(kinds.items(), CHAINS, strict=False):
        ax.fill_between(*_density(values), color=colour, alpha=0.5, lw=0, label=label)
    ax.set(xlabel="Energy less its mean", ylabel="Density", yticks=[])
    return finished(ax, "upper right")


def scalars(run: Run, variables: str | Sequence[str]) -> list[Scalar]:
    """List the elements of the posterior that these names stand for."""
    dataset, found = posterior_of(run).posterior, []
    known = [str(name) for name in dataset]
    for name in [variables] if isinstance(variables, str) else variables:
        variable = name.partition("[")[0]
        elements = list(_elements(dataset[variable])) if variable in known else []
        chosen = [each for each in elements if name in (variable, each.name)]
        if not chosen:
            offered = [each.name for each in elements] or known
            raise InputError(
                f"The posterior has no {name!r}.{nearest(name, offered)} result.posterior lists "
                "its variables."
            )
        found += chosen
    if not 0 < len(found) <= _MOST_PANELS:
        raise InputError(
            f"That would be {len(found)} panels. Name from 1 to {_MOST_PANELS} elements, such as "
            "'mean_motion[pmra]'."
        )
    return found


def _elements(variable: xr.DataArray) -> Iterator[Scalar]:
    name = str(variable.name)
    unit = _UNITS.get(name) or term(name).unit
    for index in np.ndindex(variable.shape[2:]):
        draws = variable[(..., *index)]
        where = ", ".join(str(draws[dim].item()) for dim in variable.dims[2:])
        element = f"{name}[{where}]" if index else name
        label = _LABELS.get(name, plain(element) + (unit and f" ({unit})"))
        if variable.dims[2:] == ("axis",):
            label = f"{_BY_AXIS.get(name, plain(name))} {quantity_label(where).replace('P', 'p')}"
        yield Scalar(element, label, draws.values)


def _panels(run: Run, variables: str | Sequence[str], ax: Panels) -> Iterator[tuple[Axes, Scalar]]:
    """Give each element its panel, on which a fixed one is stated in words."""
    chosen = scalars(run, variables)
    for each, scalar in zip(panels(run, ax, len(chosen)), chosen, strict=True):
        if not np.ptp(scalar.draws):
            fixed = f"Fixed at {scalar.draws.flat[0]:.6g}"
            each.text(0.5, 0.6, fixed, ha="center", transform=each.transAxes)
        yield each, scalar


def _density(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid, and a kernel estimate on it with Silverman's bandwidth."""
    density, edges = np.histogram(values, 200, density=True)
    bandwidth = max(1.06 * values.std() * values.size**-0.2 / (edges[1] - edges[0]), 1)  # bins
    return (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(density, bandwidth)


def _statistics(run: Run) -> xr.Dataset:
    statistics = posterior_of(run).statistics
    if not len(statistics):
        raise InputError("A quick fit has no chains to draw. Refit without quick.")
    return statistics


def _em_estimates(run: Run) -> dict[str, float | None]:
    if run.em is None:
        return {}
    return {
        "n_members": float(np.nansum(run.probabilities["p_em"])),
        "binary_fraction": run.em.summary["binary_share"],
        "member_fraction": run.em.summary["member_prior"],
    } | {f"mean_motion[{axis}]": mean for axis, mean in run.em.summary["mean_motion"].items()}
