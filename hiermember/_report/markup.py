"""Pieces of HTML. Each escapes the text that it is given."""

from collections.abc import Callable, Iterable, Sequence
from html import escape

# Inline, because a notebook has its own style sheet, which aligns cells to the right.
_LEFT = ' style="text-align:left"'


def labelled(lines: Iterable[Sequence[object]]) -> str:
    """A table of (label, text) lines."""
    rows = "".join(
        f"<tr><th{_LEFT}>{escape(str(label))}</th><td{_LEFT}>{escape(str(text))}</td></tr>"
        for label, text in lines
    )
    return f'<table class="labelled">{rows}</table>'


def bullets(texts: Iterable[str]) -> str:
    """A list; nothing if there are no texts."""
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return items and f"<ul>{items}</ul>"


def folded(title: str, html: str) -> str:
    """``html`` behind a title that opens it; nothing if it is empty."""
    return html and f"<details><summary>{escape(title)}</summary>{html}</details>"


def attempted(make: Callable[[], str]) -> str:
    """The HTML that ``make`` returns, or its error: no part of the report is worth a lost fit."""
    try:
        return make()
    except Exception as error:
        reason = escape(f"{type(error).__name__}: {error}")
        return f'<p class="failed">This part could not be made. {reason}</p>'
