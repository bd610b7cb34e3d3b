"""EM against the hierarchical model, at the width of a journal's page."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hiermember._runs.run import Run
from hiermember.plots._canvas import CHAINS, GREY, STYLES, or_new, panels, plain
from hiermember.plots._canvas import quantity_label as label_of

_STARS = 12
_MEMBERS_A_BIN, _MOST_BINS = 20, 10


def draw_methods(
    run: Run,
    lead: tuple[np.ndarray, np.ndarray],
    draws: Mapping[str, Any],
    pit: Mapping[str, np.ndarray],
    figure: Figure | None,
) -> Figure:
    """Draw four panels. ``lead`` has the members' rows, and the difference in log density of each.

    ``draws`` has each method's group ``posterior``, and ``pit`` each quantity's LOO-PIT.
    """
    figure = or_new(figure)
    figure.set_size_inches(7.2, 6.0)
    axes = panels(run, figure.subplots(2, 2), 4)
    band = run.catalogue.reference_band
    _draw_lead(
        axes[0], run.catalogue.data.values[lead[0], run.catalogue.names.index(band)], lead[1]
    )
    axes[0].set_xlabel(label_of(band))
    _draw_counts(axes[1], draws)
    _draw_pit(axes[2], pit)
    _draw_stars(axes[3], draws)
    titles = "Held-out members", "The count", "Leave-one-out calibration", "Disputed stars"
    for ax, letter, title in zip(axes, "abcd", titles, strict=True):
        ax.set_title(f"({letter}) {title}", loc="left", fontsize="medium")
    return figure


def _draw_lead(ax: Axes, magnitudes: np.ndarray, lead: np.ndarray) -> None:
    order = np.argsort(magnitudes)[: np.isfinite(magnitudes).sum()]
    groups = np.array_split(order, np.clip(len(order) // _MEMBERS_A_BIN, 1, _MOST_BINS))
    places, means = ([x[rows].mean() for rows in groups] for x in (magnitudes, lead))
    errors = [lead[rows].std() / np.sqrt(len(rows)) for rows in groups]
    ax.axhline(0, color=STYLES["em"]["color"], linestyle="--", linewidth=1)
    ax.errorbar(places, means, errors, fmt="o", ms=4, color=STYLES["bayes"]["color"])
    ax.set_ylabel("ELPD per member, hierarchical − EM")


def _draw_counts(ax: Axes, draws: Mapping[str, Any]) -> None:
    counts = {name: x["n_members"].values.ravel() for name, x in draws.items()}
    every = np.concatenate([*counts.values()])
    step = max(1, round(min(x.std() for x in counts.values()) / 2), int(np.ptp(every)) // 100)
    edges = np.arange(every.min() - 0.5, every.max() + step, step)
    for (name, x), how in zip(counts.items(), ("bootstrap", "posterior"), strict=True):
        style: Any = STYLES[name] | {"label": f"{STYLES[name]['label']}: {how}"}
        ax.stairs(np.histogram(x, edges, density=True)[0], edges, linewidth=1.4, **style)
    ax.set(xlabel="Members in the catalogue", ylabel="Density", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.locator_params(axis="x", nbins=5, integer=True)
    ax.legend(loc="upper left", fontsize="small", frameon=False)


def _draw_pit(ax: Axes, pit: Mapping[str, np.ndarray]) -> None:
    grid = np.linspace(0, 1, 101)
    chance = 1.96 * np.sqrt(grid * (1 - grid) / min(map(len, pit.values())))
    ax.fill_between(grid, -chance, chance, fc=GREY, alpha=0.4, label="95% by chance")
    styles = ((colour, dashes) for dashes in cycle(("-", "--", ":")) for colour in CHAINS)
    for (name, x), (colour, dashes) in zip(pit.items(), styles, strict=False):
        excess = np.searchsorted(np.sort(x), grid) / len(x) - grid
        ax.plot(grid, excess, dashes, color=colour, linewidth=1, label=plain(name))
    low, high = ax.get_ylim()
    ax.set(xlabel="LOO-PIT", ylabel="Share below it, less an even share", xlim=(0, 1))
    ax.set_ylim(low, high + 0.11 * (high - low) * (len(pit) // 3 + 1))
    ax.legend(loc="upper center", ncols=3, fontsize="x-small", frameon=False, columnspacing=0.8)


def _draw_stars(ax: Axes, draws: Mapping[str, Any]) -> None:
    for (name, x), shift in zip(draws.items(), (-0.17, 0.17), strict=True):
        p = x["p_member"].isel(member=slice(_STARS))
        low, middle, high = np.quantile(p.values, [0.05, 0.5, 0.95], axis=(0, 1))
        places, colour = np.arange(len(middle)) + shift, STYLES[name]["color"]
        ax.hlines(places, low, high, color=colour, linewidth=1.2)
        ax.plot(middle, places, "s" if name == "em" else "o", ms=3, color=colour)
    ax.set_yticks(range(len(middle)), map(plain, p["member"].values), fontsize="xx-small")
    ax.set(xlabel="Probability: median and 90%", xlim=(-0.04, 1.04))
    for place in range(0, len(middle), 2):
        ax.axhspan(place - 0.5, place + 0.5, color="0.94", linewidth=0, zorder=0)
    ax.set_ylim(len(middle) - 0.5, -0.5)
