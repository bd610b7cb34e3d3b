"""A run as one self-contained page."""

from collections.abc import Callable
from functools import partial
from html import escape

from hiermember._report.comparison import compare
from hiermember._report.style import CSS
from hiermember._report.summary import folded, labelled, summary_html
from hiermember._runs.marks import remark
from hiermember._runs.predictive import checks_in_words, model_checks
from hiermember._runs.run import Run

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LARGE = ("Members", "Sources", "Probabilities")  # the sections with large figures
# What is said under the title of a section or of a figure.
_ABOUT = {
    "What the cluster adds": "Sources that look like members, and how many the best field without "
    "a cluster would give. They are chosen to look so, so even a chance group shows an excess; the "
    "evidence allows for that.",
    "Parameters": "The bar under each density is its 90% highest-density interval.",
    "Predictive checks": "The catalogue against replicas simulated from the posterior. About nine "
    "points in ten should lie in the bands. The first figures count the sources that move like the "
    "cluster, members or not. A check fails if its tail probability is below 0.01.",
    "Luminosity function": "Only a band labelled as corrected allows for members that the "
    "catalogue lacks. The sums omit members without this magnitude.",
    "Dust": "The map fades where few members measure it.",
    "Dereddened": "Each source is moved to the members' mean extinction, as if it were one.",
    "Trace": "The chains should overlap.",
    "Ranks": "No chain should stand apart.",
    "Energy": "The two should be about as wide.",
}
_EM = (
    " EM's count is the sum of its probabilities, and its binary fraction counts only equal-mass "
    "pairs, so it is usually lower."
)


def report_html(run: Run) -> str:
    """Return the page: the verdict and the warnings, then all of the run's figures and tables."""
    body = _attempted(partial(_sections, run)) + _section(
        "Record", _attempted(lambda: _record(run))
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>hiermember report</title><style>{CSS}</style>'
        f"</head>\n<body><h1>Cluster membership{_badges(run)}</h1>{summary_html(run)}\n"
        f"{body}</body></html>\n"
    )


def _sections(run: Run) -> str:
    from hiermember._report.figures import CHECKS, figures, image  # matplotlib is slow to import

    about = _ABOUT | {"Parameters": _ABOUT["Parameters"] + _EM * bool(run.em)}
    if not (run.bayes and run.settings.sky):
        about["Positions"] = "They took no part in the probabilities."
    galleries: dict[str, str] = {}
    for section, title, draw in figures(run):
        size = "large" if section in _LARGE else "small"
        galleries[section] = galleries.get(section, f'<div class="gallery {size}">') + (
            f"<figure>{_attempted(partial(image, title, draw, size))}<figcaption>"
            f"<strong>{escape(title)}</strong><br>{about.get(title, '')}</figcaption></figure>"
        )
    if CHECKS in galleries:
        galleries[CHECKS] = _attempted(partial(_checks, run)) + galleries[CHECKS]
    html = {
        name: _section(name, f"{x}</div>", about.get(name, "")) for name, x in galleries.items()
    }
    if run.is_fitted:
        lists = _attempted(lambda: compare(run)._repr_html_())
        html["Probabilities"] += _section("Member lists", lists)
    return "".join(html.values())


def _checks(run: Run) -> str:
    verdict, *failures = map(escape, checks_in_words(model_checks(run)))
    return f"<p>{verdict}</p>" + "".join(f'<p class="misfit">{x}</p>' for x in failures)


def _section(title: str, html: str, about: str = "") -> str:
    return f"<section><h2>{title}</h2>{about and f'<p>{about}</p>'}{html}</section>\n"


def _attempted(make: Callable[[], str]) -> str:
    """Return the HTML that ``make`` gives, or its error: no part is worth a lost fit."""
    try:
        return make()
    except Exception as error:
        reason = escape(f"{type(error).__name__}: {error}")
        return f'<p class="failed">This part could not be made. {reason}</p>'


def _badges(run: Run) -> str:
    words = {
        "no cluster found": not run.summary["cluster_found"],
        "marginal": run.summary["verdict"] == "marginal",
        "approximate": run.summary["approximate"],
        "not converged": run.summary["diagnostics"]["converged"] is False,
    }
    return "".join(f' <span class="doubt">{word}</span>' for word, true in words.items() if true)


def _record(run: Run) -> str:
    """List what is needed to quote the run and to repeat it."""
    summary = run.summary
    provenance = (
        ("Input checksum", summary["input_checksum"]),
        ("Random seed", summary["random_seed"]),
        ("Seconds", ", ".join(f"{stage} {x:.1f}" for stage, x in summary["seconds"].items())),
        ("Versions", ", ".join(f"{name} {x}" for name, x in summary["versions"].items())),
    )
    values = [
        (
            name,
            f"{x['mean']:.5g} ± {x['sd']:.2g} (90%: {x['q05']:.5g} to {x['q95']:.5g}){remark(x)}",
        )
        for name, x in summary["parameters"].items()
    ]
    return (
        labelled(provenance)
        + folded("Scalar parameters", labelled(values))
        + folded("Columns read", run.catalogue._repr_html_())
        + folded("Settings", f"<pre>{escape(run.settings.to_toml())}</pre>")
    )
