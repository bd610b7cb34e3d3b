"""Which figures a run has, and each as an image inside the page, drawn without pyplot."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from hiermember import plots
from hiermember._runs.checks.compute import applicable
from hiermember._runs.checks.sequence import colours
from hiermember._runs.predictive import TITLES
from hiermember._runs.run import Run
from hiermember.plots._checks import draw_excess
from hiermember.plots._parameters import HEADLINE, scalars
from hiermember.plots._space import PLANES, draw_plane

CHECKS = "Predictive checks"
_SIZES = {"large": (5.2, 4.5), "small": (3.3, 2.8)}  # inches
_DPI = 130
# A fixed height for titles spares measuring every label, and hinting is slow and hardly shows.
_STYLE: Any = ["default", {"axes.titley": 1.0, "text.hinting": "no_hinting"}]


def figures(run: Run) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    """Yield each figure's section and title, and the function that draws it on ``ax=``."""
    for name in run.summary["evidence_counts"]:
        yield "What the cluster adds", f"By {name}", partial(draw_excess, run, name)
    section = "Members" if run.is_fitted else "Sources"
    yield section, "Proper motions", partial(plots.vector_point, run)
    if len(run.catalogue.photometry) > 1:
        yield section, "Colour and magnitude", partial(plots.colour_magnitude, run)
    if run.catalogue.sky is not None and np.isfinite(run.catalogue.sky).any():
        yield section, "Positions", partial(plots.sky_map, run)
    if run.is_fitted:
        yield "Probabilities", "Members by threshold", partial(plots.cumulative_counts, run)
    if run.bayes is None:
        return
    for plane in PLANES if run.bayes.frame.volume else ():
        yield section, f"In space: {plane.upper()}", partial(draw_plane, run, plane)
    if run.summary["dust"].get("found"):
        yield section, "Dust", partial(plots.dust_map, run)
        yield section, "Dereddened", partial(plots.colour_magnitude, run, dereddened=True)
    if run.bayes.frame.sky:
        yield section, "Radial profile", partial(plots.radial_profile, run)
    yield section, "Luminosity function", partial(plots.luminosity_function, run)
    yield section, "Binaries along the sequence", partial(plots.binary_fraction, run)
    section = "Probabilities"
    yield section, "Uncertainty of the probabilities", partial(plots.uncertainty, run)
    if run.em is not None:
        yield section, "EM against the hierarchical model", partial(plots.em_against_bayes, run)
    unsure = run.catalogue.ids[np.nan_to_num(run.probabilities["p_bayes_sd"]).argmax()]
    yield section, "The least certain source", partial(plots.source_posterior, run, unsure)
    for scalar in scalars(run, [name for name in HEADLINE if name in run.bayes.posterior]):
        yield "Parameters", scalar.name, partial(plots.posterior, run, scalar.name)
    for name in run.catalogue.names:
        yield CHECKS, name, partial(plots.predictive_check, run, name)
    for check in applicable(run)[1:]:
        for name in colours(run.catalogue) if check == "sequence" else [None]:
            title = TITLES[check] + (f": {name}" if name else "")
            yield CHECKS, title, partial(plots.predictive_check, run, name, check=check)
    if len(run.bayes.statistics):
        yield "Sampler", "Trace", partial(plots.trace, run, "binary_fraction")
        yield "Sampler", "Ranks", partial(plots.rank, run, "binary_fraction")
        yield "Sampler", "Energy", partial(plots.energy, run)


def image(title: str, draw: Callable[..., Any], size: str) -> str:
    """Return the ``<img>`` of a ``large`` or a ``small`` figure, which ``draw(ax=...)`` fills."""
    width, height = _SIZES[size]
    # A user's style, such as a dark one or LaTeX, must not reach the page. It is put back after.
    with matplotlib.style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, png = Figure((width, height), _DPI), io.BytesIO()
        # Fixed margins: a layout engine would double the time.
        right = 0.45 if size == "large" else 0.28
        figure.subplots_adjust(0.8 / width, 0.55 / height, 1 - right / width, 1 - 0.27 / height)
        ax = figure.add_subplot()
        ax.locator_params(nbins=5 if size == "large" else 4)  # ticks are the slowest part to draw
        draw(ax=ax)
        for label in (ax.xaxis.label, ax.yaxis.label):  # the parser of TeX is slow to start
            text = label.get_text().replace(r"$\mu_\alpha \cos\delta$", "μα cos δ")
            label.set_text(text.replace(r"$\mu_\delta$", "μδ"))
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 1})
    return (
        f'<img alt="{escape(title)}" width="{width * _DPI:.0f}" height="{height * _DPI:.0f}" '
        f'src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
    )
