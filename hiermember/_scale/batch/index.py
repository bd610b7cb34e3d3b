"""One page that shows every cluster of a batch."""

import struct
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from astropy.table import Table
from matplotlib.figure import Figure

from hiermember import plots
from hiermember._files import new_file
from hiermember._report.style import CSS
from hiermember._report.summary import labelled
from hiermember._result import load
from hiermember._runs.export.parameters import term
from hiermember._runs.export.rounding import quoted
from hiermember._runs.folder.contents import read_summary, run_digest
from hiermember._runs.marks import TYPICAL, remark
from hiermember._scale.batch.summary import MASSES, Outcome

OPENING = "<!doctype html><!-- a batch of hiermember -->"
_DIAGRAM, _PIXELS, _PNG_END = "diagram.png", (560, 600), b"IEND\xaeB`\x82"
_SHOWN = (
    *("n_members", "binary_fraction", "mean_pmra", "mean_pmdec", "mean_parallax"),
    *("half_number_radius_pc", "distance", "log_age", "a_v", "mass_slope", "total_mass"),
    *("range_slope", "range_binary_fraction", "range_count", "range_mass", "centre_l", "centre_b"),
)
_STYLE = """
.cluster { display: grid; gap: 0 1em; align-items: start;
           grid-template-columns: repeat(auto-fill, minmax(min(340px, 100%), 1fr)) }
.cluster table { font-size: .85em }
.cluster th { font-weight: normal }
"""


def draw_diagram(target: Path) -> None:
    """Save a run's colour-magnitude diagram, or with one band its motions, unless it has one."""
    path = target / _DIAGRAM
    # No picture is worth a failed cluster, and the page says that it is missing.
    with suppress(Exception):
        mark = f"hiermember run {run_digest(read_summary(target))}"
        old = path.read_bytes() if path.exists() else b""
        if not _is_diagram(old) or (mark.encode() in old and old.endswith(_PNG_END)):
            return
        path.unlink(missing_ok=True)
        with new_file(path, overwrite=True) as draft:
            run, figure = load(target), Figure((5.6, 6.0), layout="constrained")
            several = len(run.catalogue.photometry) > 1
            draw = plots.colour_magnitude if several else plots.vector_point
            draw(run, ax=figure.add_subplot()).savefig(draft, dpi=100, metadata={"Source": mark})


def _is_diagram(picture: bytes) -> bool:
    """Whether a batch drew this, or what is left of it. An unmarked one shows by its size."""
    opening = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", *_PIXELS)
    return b"hiermember run" in picture or opening.startswith(picture[: len(opening)])


def clusters_in(page: Path) -> int:
    """How many clusters a batch's page shows; 0 if there is no page."""
    return page.read_bytes().count(b'<section id="c') if page.is_file() else 0


def index_html(outcomes: Mapping[str, Outcome], table: Table, folder: Path) -> str:
    """The page, which links to files in ``folder``. ``table`` is the batch's summary."""
    numbers = {name: quoted(table, name) for name in _SHOWN if name in table.columns}
    sections, contents = [], []
    for row, (name, outcome) in enumerate(outcomes.items()):
        marks = "".join(f' <span class="doubt">{word}</span>' for word in outcome.doubts)
        contents.append(f'<a href="#c{row}">{escape(name)}</a>{marks}')
        texts = {x: cells[row].replace("±", " ± ") for x, cells in numbers.items() if cells[row]}
        if not table["binaries_measured"].filled(True)[row]:
            texts["binary_fraction"] = "not measured"
        lines = [
            (term(x).description, f"{text} {term(x).unit}{_remarks(outcome.parameters[x])}")
            for x, text in texts.items()
        ]
        body = _cluster(outcome, lines, folder / name)
        sections.append(f'<section id="c{row}"><h2>{escape(name)}{marks}</h2>{body}</section>\n')
    verdicts = Counter(x.doubts[0] if x.doubts else "found" for x in outcomes.values())
    counts = ", ".join(f"{count} {word}" for word, count in verdicts.most_common())
    return (
        f'{OPENING}\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>Clusters</title><style>{CSS}{_STYLE}</style>'
        f"</head>\n<body><h1>Clusters: {counts}</h1><p>{' · '.join(contents)}</p>"
        '<p>Errors here include the systematic ones, which <a href="summary.csv">summary.csv</a> '
        f"gives apart.</p>\n{''.join(sections)}</body></html>\n"
    )


def _remarks(parameter: dict[str, Any]) -> str:
    return remark(parameter) + " [typical systematic error]" * bool(parameter.get(TYPICAL))


def _cluster(outcome: Outcome, lines: list[tuple[str, str]], target: Path) -> str:
    error = outcome.error and f'<p class="failed">{escape(outcome.error)}</p>'
    if outcome.summary is None:
        return error
    link, evidence = quote(target.name), outcome.summary["evidence"]
    if evidence is not None:
        lines = [("Verdict", f"{outcome.summary['verdict']}, by {evidence:,.0f} nats"), *lines]
    pictures = {_DIAGRAM: "Members"} | (
        {f"{MASSES}/isochrone.png": "Isochrone"} if outcome.masses else {}
    )
    figures = "".join(
        f'<img loading="lazy" alt="{title}" src="{link}/{name}">'
        if (target / name).exists()
        else '<p class="failed">The diagram could not be drawn.</p>'
        for name, title in pictures.items()
    )
    warnings = "".join(f"<li>{escape(text)}</li>" for text in outcome.warnings)
    return (
        f'{error}<div class="cluster">{figures}<div>{labelled(lines)}'
        f'<p><a href="{link}/report.html">Full report</a></p></div></div>'
        + (warnings and f"<strong>Warnings</strong><ul>{warnings}</ul>")
    )
