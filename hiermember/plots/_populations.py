"""The cluster's population along its sequence."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from hiermember._runs import derived
from hiermember._runs.run import Run, by_method, posterior_of
from hiermember.plots._canvas import (
    BAND,
    BLUE,
    GREEN,
    GREY,
    STYLES,
    band_in,
    finished,
    panel,
    quantity_label,
    stepped_band,
)
from hiermember.plots._sequence import populated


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
        ax.stairs(high, edges, baseline=low, fill=True, label=label, **band_in(GREEN))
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
        ax.fill_between(magnitude, low, high, unknown, label=label, **band_in(GREY))
    if np.isfinite(measured).any():
        ax.fill_between(magnitude, low * measured, high, label="90% credible band", **BAND)
        ax.plot(magnitude, mean * measured, color=BLUE, label="Posterior mean")
    overall = result.summary["parameters"]["binary_fraction"]
    label = f"Overall: {overall['mean']:.3f} ± {overall['sd']:.3f}"
    ax.axhline(overall["mean"], color="black", linestyle=":", linewidth=1, label=label)
    ax.set_xlabel(f"Primary's {quantity_label(band)}")
    ax.set(ylabel="Share with a companion within 2.5 mag", ylim=(0, min(1.35 * high.max(), 1)))
    return finished(ax, "upper right")
