"""How the members are distributed: in magnitude, as binaries, and in distance from the centre."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from hiermember._errors import InputError
from hiermember._inference.structure import typical_magnitudes
from hiermember._model.fixed.footprint import Footprint
from hiermember._model.fixed.maps import project
from hiermember._model.terms.sky import profiles, selected
from hiermember._runs import derived
from hiermember._runs.run import Run, by_method, posterior_of
from hiermember.plots._canvas import (
    BAND,
    BLUE,
    GREEN,
    GREY,
    STYLES,
    VERMILION,
    finished,
    panel,
    plain,
    quantity_label,
    stepped_band,
)
from hiermember.plots._sequence import populated

_DRAWS, _RINGS, _SAMPLES, _SECTORS = 200, 12, 6, 36


def luminosity_function(
    result: Run, band: str | None = None, bins: ArrayLike | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw the members per magnitude: the posterior, and each method's summed probabilities.

    ``band`` and ``bins`` are those of ``Result.luminosity_function``.
    """
    table = derived.luminosity_function(result, band, None if bins is None else np.asarray(bins))
    catalogue = result.catalogue
    band = band or catalogue.reference_band
    edges = np.append(table["bright"].value, table["faint"][-1])
    ax = panel(result, ax)
    stepped_band(ax, edges, table, "90% credible band", "Posterior mean")
    if not np.allclose(table["corrected"], table["mean"]):
        low, high = table["corrected_q05"].value, table["corrected_q95"].value
        label = "Corrected for the selection"
        ax.stairs(high, edges, baseline=low, fill=True, label=label, color=GREEN, **BAND)
    magnitudes = catalogue.data.values[:, catalogue.names.index(band)]
    for method, p in by_method(result).items():
        used = (p > 1e-6) & np.isfinite(magnitudes)
        counts = np.histogram(magnitudes[used], edges, weights=p[used])[0] / np.diff(edges)
        marker, colour = "x" if method == "em" else "o", STYLES[method]["color"]
        centres = (edges[1:] + edges[:-1]) / 2
        ax.plot(centres, counts, marker, ms=4, color=colour, label=f"Sum of p_{method}")
    ax.set(xlabel=quantity_label(band), ylabel="Member systems per mag", ylim=(0, None))
    return finished(ax, "upper left")


def binary_fraction(result: Run, *, ax: Axes | None = None) -> Figure:
    """Draw the share of systems with a companion within 2.5 mag, along the sequence."""
    band = result.catalogue.reference_band
    table = derived.sequence(result)[populated(posterior_of(result))[-1]]
    magnitude = table[band].value
    mean, low, high = (table[f"binary_fraction_{name}"].value for name in ("mean", "q05", "q95"))
    ax = panel(result, ax)
    measured = np.where(table["binary_fraction_measured"], 1, np.nan)
    if np.isnan(measured).sum() > 1:
        unknown, label = np.isnan(measured), "Not measured: the prior"
        ax.fill_between(magnitude, low, high, unknown, label=label, color=GREY, **BAND)
    if np.isfinite(measured).any():
        ax.fill_between(
            magnitude, low * measured, high, color=BLUE, label="90% credible band", **BAND
        )
        ax.plot(magnitude, mean * measured, color=BLUE, label="Posterior mean")
    overall = result.summary["parameters"]["binary_fraction"]
    label = f"Overall: {overall['mean']:.3f} ± {overall['sd']:.3f}"
    ax.axhline(overall["mean"], color="black", linestyle=":", linewidth=1, label=label)
    ax.set_xlabel(f"Primary's {quantity_label(band)}")
    ax.set(ylabel="Share with a companion within 2.5 mag", ylim=(0, min(1.35 * high.max(), 1)))
    return finished(ax, "upper right")


def radial_profile(result: Run, *, ax: Axes | None = None) -> Figure:
    """Draw the members per square degree by distance from the centre, the bright and the faint.

    Points are summed probabilities with their Poisson errors, and dotted lines the other sources
    of those magnitudes. Bands hold 90% of the posterior, after any selection function.
    """
    fit, catalogue = posterior_of(result), result.catalogue
    if (sky := fit.frame.sky) is None or catalogue.sky is None:
        raise InputError('This run has no profile. Fit with --profile king (profile="king").')
    drawn, mean = fit.frame.layout.unpack, fit.frame.layout.unpack(fit.mean)
    magnitudes = catalogue.data.values[:, fit.frame.selection.reference]
    placed = np.isfinite(catalogue.sky).all(axis=1) & np.isfinite(magnitudes)
    points, magnitudes = project(catalogue.sky[placed], sky.origin), magnitudes[placed]
    radii, p = np.hypot(*(points - mean["sky_centre"]).T), result.probabilities["p_bayes"][placed]

    # Rings widen outwards. Each is sampled on a polar grid, to find the part that the table covers.
    scale = min(mean["core_radius"], radii.max() / 8)
    fine = scale * np.sinh(np.linspace(0, np.arcsinh(radii.max() / scale), _RINGS * _SAMPLES + 1))
    angles, edges = np.linspace(0, 2 * np.pi, _SECTORS, endpoint=False), fine[::_SAMPLES]
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    grid = np.multiply.outer((fine[1:] + fine[:-1]) / 2, around) + mean["sky_centre"]
    areas = Footprint.of(points).covers(grid) * np.pi * np.diff(fine**2)[:, None] / _SECTORS
    grid, areas = grid.reshape(-1, 2), areas.reshape(_RINGS, -1)
    shown, middles = areas.any(axis=1), (edges[1:] + edges[:-1]) / 2
    by_ring, nearest = np.where(shown, areas.sum(axis=1), np.nan), sky.nearest_points(grid)

    ax, band = panel(result, ax), plain(catalogue.reference_band)
    split = np.median(typical_magnitudes(magnitudes, p))
    bright = magnitudes < split
    for rows, sign, colour in ((bright, "<", BLUE), (~bright, "≥", VERMILION)):
        if not p[rows].any():
            continue
        members, field = (np.histogram(radii[rows], edges, weights=x[rows])[0] for x in (p, 1 - p))
        typical, counts = typical_magnitudes(magnitudes[rows], p[rows]), []
        blend, chances = sky.blend(typical), sky.chances_at(typical)
        for v in map(drawn, fit.thinned(_DRAWS)):
            density = profiles(v, grid[:, 0], grid[:, 1], np)
            density /= density @ areas.reshape(-1, 1)
            seen = (blend / selected(v, sky.area, blend, chances)) @ chances[:, nearest] * density
            counts.append((seen.sum(axis=0).reshape(areas.shape) * areas).sum(axis=1))
        expected = np.array(counts) / np.sum(counts, axis=1, keepdims=True) * members.sum()
        low, high = np.quantile(expected / by_ring, [0.05, 0.95], axis=0)
        label = f"{band} {sign} {split:.1f}"
        ax.fill_between(middles, low, high, color=colour, **BAND)
        members, field = (np.where(x >= 0.5, x, np.nan) for x in (members, field))
        style: dict[str, Any] = {
            "fmt": "o",
            "ms": 4,
            "elinewidth": 0.8,
            "label": f"Members, {label}",
        }
        ax.errorbar(middles, members / by_ring, members**0.5 / by_ring, color=colour, **style)
        ax.plot(middles, field / by_ring, ":", color=colour, label=f"Field, {label}")
    ax.set(xscale="log", yscale="log", xlabel="Distance from the centre (deg)")
    ax.set(ylabel="Sources per square degree", ylim=(0.3 / np.nanmax(by_ring), None))
    return finished(ax, "lower left")
