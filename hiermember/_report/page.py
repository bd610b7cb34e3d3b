"""A run as one self-contained page."""

from html import escape

from hiermember._results.run import Run
from hiermember._results.verdict import verdict


def report_html(run: Run) -> str:
    """The verdict and the warnings."""
    lines = [*verdict(run.summary), *(("Warning", text) for text in run.warnings)]
    rows = "".join(f"<tr><th>{escape(a)}</th><td>{escape(b)}</td></tr>" for a, b in lines)
    return f"<!doctype html><meta charset='utf-8'><title>hiermember</title><table>{rows}</table>"
