"""The membership probabilities themselves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import expit

from hiermember._errors import InputError
from hiermember._model.sources import Sources
from hiermember._runs.explain import scored_row
from hiermember._runs.run import Run, by_method, posterior_of
from hiermember.plots._canvas import BLUE, GREY, STYLES, VERMILION, finished, panel, plain
from hiermember.plots._points import dots

_NEGLIGIBLE = 1e-3
_UNIT = (-0.02, 1.02)
_DISPUTED: dict[str, Any] = {"color": VERMILION, "marker": "^"}


def uncertainty(result: Run, *, ax: Axes | None = None) -> Figure:
    """Draw each probability against its posterior standard deviation."""
    posterior_of(result)
    p, sd, low, high = (result.probabilities[f"p_bayes{x}"] for x in ("", "_sd", "_q05", "_q95"))
    undecided = (low < 0.5) & (high > 0.5)
    ax, points = panel(result, ax), np.column_stack([p, sd])
    dots(ax, points, (p > _NEGLIGIBLE) & ~undecided, "Clear of 0.5", color=BLUE)
    dots(ax, points, undecided, f"90% interval spans 0.5: {undecided.sum():,}", **_DISPUTED)
    ax.set(xlim=_UNIT, ylim=(0, 1.25 * np.nanmax(sd) or 1))
    ax.set(xlabel="Membership probability", ylabel="Its posterior standard deviation")
    return finished(ax, "upper right")


def em_against_bayes(result: Run, *, ax: Axes | None = None) -> Figure:
    """Draw each source's probability by one method against that by the other."""
    posterior_of(result)
    if result.em is None:
        raise InputError("This run has no EM fit to compare. Fit with the method both.")
    em, bayes = by_method(result).values()
    split = ((em >= 0.5) != (bayes >= 0.5)) & np.isfinite(em + bayes)
    ax, points = panel(result, ax), np.column_stack([em, bayes])
    guides = [[0, 0, 0.5], [1, 1, 0.5]], [[0, 0.5, 0], [1, 0.5, 1]]
    ax.plot(*guides, color=GREY, linewidth=0.8)
    dots(ax, points, (em + bayes > _NEGLIGIBLE) & ~split, "Agree", color=BLUE)
    dots(ax, points, split, f"Disagree: {split.sum():,}", **_DISPUTED)
    ax.set(xlim=_UNIT, ylim=(_UNIT[0], 1.14), yticks=np.linspace(0, 1, 6))
    ax.set(xlabel="Probability by EM", ylabel="Probability by the hierarchical model")
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False)
    return finished(ax)


def cumulative_counts(result: Run, *, ax: Axes | None = None) -> Figure:
    """Draw how many sources each method lists at each threshold."""
    ax = panel(result, ax)
    for method, p in by_method(result).items():
        draw_list_sizes(ax, p, **STYLES[method])
    if result.bayes is not None:
        count, label = result.summary["parameters"]["n_members"], "Number of members, 90% interval"
        ax.axhspan(count["q05"], count["q95"], color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.set_ylim(bottom=0)
    return finished(ax, "lower left")


def draw_list_sizes(ax: Axes, p: np.ndarray, **style: Any) -> None:
    """Draw how many of the (n,) probabilities ``p`` reach each threshold."""
    cuts = np.linspace(0.01, 0.999, 400)
    ordered = np.sort(p[p >= cuts[0]])
    ax.plot(cuts, len(ordered) - np.searchsorted(ordered, cuts), **style)
    ax.set(xlabel="Threshold", ylabel="Sources at or above it", xlim=(0, 1))


def source_posterior(result: Run, id: Any, *, ax: Axes | None = None) -> Figure:
    """Draw the posterior of one source's membership probability, with EM's value marked."""
    fit, row = posterior_of(result), scored_row(result, id)
    source = Sources.of(result.catalogue).take(np.array([row]))
    draws = expit(fit.evaluate(source, fit.thinned(600), "log_odds").ravel())
    ax = panel(result, ax)
    counts, edges = np.histogram(draws, 40, (0, 1))
    ax.stairs(counts / len(draws), edges, fill=True, color=BLUE, alpha=0.35)
    for method, p in by_method(result).items():
        if np.isfinite(p[row]):
            ax.axvline(p[row], **STYLES[method]).set_label(f"p_{method} = {p[row]:.3g}")
    ax.set(xlim=_UNIT, ylim=(0, 1.25 * counts.max() / len(draws)), ylabel="Share of draws")
    ax.set_xlabel(f"Membership probability of {plain(result.catalogue.ids[row])}")
    return finished(ax, "best")
