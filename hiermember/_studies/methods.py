"""All that ArviZ says of the two methods, as one table and one figure for a paper."""

import os
import warnings
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Table
from matplotlib.figure import Figure

from hiermember._catalogue.wording import listed, printable
from hiermember._errors import FitWarning, InputError
from hiermember._fit.display import progress_display
from hiermember._progress import Progress
from hiermember._report.comparison import held_out_verdict
from hiermember._report.files import saving
from hiermember._result import Result
from hiermember._runs import arviz_checks
from hiermember._runs.export.parameters import term
from hiermember._runs.export.rounding import quoted
from hiermember._runs.predictive import TITLES, checks_in_words
from hiermember._runs.run import METHODS
from hiermember._studies.held_out import HeldOut
from hiermember._studies.validation import k_fold, sums
from hiermember.plots._methods import draw_methods

FILES = "methods.pdf", "methods.png", "methods.tex", "methods.csv"
_SHARED = "n_members", "binary_fraction", "mean_motion"
_COLUMNS = {
    "quantity": ("Quantity", "What the row gives"),
    "em": ("EM", "By EM. An error is the standard deviation of a weighted bootstrap"),
    "bayes": ("Hierarchical", "By the hierarchical model. An error is that of the posterior"),
    "difference": ("Difference", "The hierarchical model less EM, with its standard error"),
    "prior_sensitivity": ("Prior", "The hierarchical model's sensitivity to power-scaled priors"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Methods:
    """EM against the hierarchical model. It prints as its ``table`` and its ``notes``.

    Attributes
    ----------
    table : the estimates, the predictive densities and the checks, as text for a paper.
    notes : what they show, in words, and any reason to doubt them.
    elpd : that of ``Result.elpd``, over the likely members.
    em, bayes : those of ``Result.to_arviz``.
    loo_pit : by quantity, where each source lies in its leave-one-out prediction.
    """

    table: Table
    notes: tuple[str, ...]
    elpd: dict[str, Any]
    em: Any
    bayes: Any
    loo_pit: dict[str, np.ndarray]
    _run: Result
    _held_out: HeldOut

    def plot(self, *, figure: Figure | None = None) -> Figure:
        """Draw the lead in density by magnitude, the count, the disputed stars and LOO-PIT."""
        found, draws = self._held_out, {"em": self.em.posterior, "bayes": self.bayes.posterior}
        em, bayes = found.log_density[:, found.member]
        lead = found.rows[found.member], bayes - em
        return draw_methods(self._run, lead, draws, self.loo_pit, figure)

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> list[Path]:
        """Write the figure as PDF and PNG, and the table as LaTeX and CSV; list the files."""
        if Path(folder).expanduser().is_file():
            raise InputError(f"{folder} is a file. Name a folder for the figure and the table.")
        with saving(paths := [Path(folder) / name for name in FILES], overwrite) as save:
            save(*self._contents())
        return paths

    def _contents(self) -> tuple[Any, ...]:
        typeset = self.table.copy()
        for name in (*METHODS, "difference"):
            typeset[name][:] = np.strings.replace(typeset[name].value, "-", "−")
        return self.plot, self.plot, typeset, self.table

    def __repr__(self) -> str:
        lines = self.table.pformat(max_lines=-1, max_width=-1, align=["<", *">>>>"])
        return printable("\n\n".join(["\n".join(lines), *self.notes]))

    def _repr_html_(self) -> str:
        _, *lines = self.table.pformat(max_lines=-1, max_width=-1, html=True)
        return "".join(["<table>", *lines, *(f"<p>{escape(x)}</p>" for x in self.notes)])


def compare_methods(
    run: Result, folds: int, replicates: int, random_seed: int, progress: bool | Progress
) -> Methods:
    """Do what ``Result.compare_methods`` describes."""
    if run.em is None or run.bayes is None:
        why = "Fit with the method both." if run.is_fitted else "It found no cluster."
        raise InputError(f"This run has not been fitted by both methods. {why}")
    with (
        progress_display(progress) as report,
        warnings.catch_warnings(record=True, action="always", category=FitWarning) as raised,
    ):
        options: Any = {"random_seed": random_seed, "progress": report}
        elpd = run.elpd(folds=folds, members=True, **options)
        em = run.to_arviz(method="em", replicates=replicates, **options)
        report("Checking the hierarchical model", 0, None)
        bayes, checks = run.to_arviz(**options), run.model_checks(random_seed=random_seed)
        pit = arviz_checks.loo_pit(
            bayes, [x for x in run.catalogue.names if x in bayes.observed_data]
        )
        moved, fit = None, run.bayes
        if fit.log_prior:
            moved = arviz_checks.prior_sensitivity(fit.posterior[list(_SHARED)], fit.log_prior)
    found = k_fold(run, folds, True, random_seed, map, False)
    scores, estimates = sums(found), _estimates(run, em.posterior, moved)

    counts = run.summary["members"]
    rows = [
        *estimates,
        ("Sources at 0.5 or more", *(f"{counts[x]}" for x in METHODS), "", ""),
        ("Of those, by one method alone", *(f"{counts[f'{x}_only']}" for x in METHODS), "", ""),
    ]
    for part, name in {"members_": "members", "field_": "field stars"}.items():
        lead = _with_error(scores[f"{part}difference"], scores[f"{part}standard_error"])
        totals = (f"{scores[part + x]:.0f}" for x in METHODS)
        rows.append((f"ELPD of {scores[f'{part}sources']} {name}", *totals, lead, ""))
    for check, p in checks.iterrows("check", "tail_probability"):
        rows.append((f"Check: {TITLES[check].lower()}", "", f"p = {p:.3f}", "", ""))
    table = _table(rows, folds, replicates, run.summary["approximate"])

    notes = [held_out_verdict(scores), *checks_in_words(checks), *_on_the_rest(run, estimates, pit)]
    notes += [f"WARNING: {x.message}" for x in raised if x.category is FitWarning]
    return Methods(table, tuple(notes), elpd, em, bayes, pit, run, found)


def _estimates(
    run: Result, em: Any, moved: tuple[xr.Dataset, xr.Dataset] | None
) -> list[tuple[str, ...]]:
    """The table's rows for what both methods estimate. ``moved`` is any ``prior_sensitivity``."""
    chosen: dict[str, tuple[str, dict]] = {name: (name, {}) for name in _SHARED[:2]}
    chosen |= {f"mean_{x}": ("mean_motion", {"axis": x}) for x in em["axis"].values}
    rows: list[tuple[str, ...]] = []
    for name, (variable, place) in chosen.items():
        (_, unit, title), posterior = term(name), run.summary["parameters"][name]
        title = "Binary fraction" if name == "binary_fraction" else title
        by_em = prior = ""
        if variable in em:
            draws = em[variable].sel(place).values
            by_em = _with_error(draws.mean(), draws.std(ddof=1))
        if moved:
            found, chance = (x[variable].sel(place).item() for x in moved)
            prior = f"{found:.2f}" if found > chance else f"<{np.ceil(100 * chance) / 100:.2f}"
        by_bayes = _with_error(posterior["mean"], posterior["sd"])
        rows.append((title + f" ({unit})" * bool(unit), by_em, by_bayes, "", prior))
    return rows


def _with_error(value: float, error: float) -> str:
    return quoted(Table({"x": [float(value)], "x_sd": [float(error)]}), "x")[0]


def _table(rows: list[tuple[str, ...]], folds: int, replicates: int, approximate: bool) -> Table:
    title = (
        f"EM against the hierarchical model{' (APPROXIMATE posterior)' * approximate}. Errors are "
        f"statistical: from {replicates} replicates of a weighted bootstrap for EM, and from the "
        "posterior. EM counts only equal-mass binaries, and the hierarchical model companions "
        f"within 2.5 mag. ELPD is the log predictive density by {folds}-fold cross-validation, "
        "with each refit's posterior approximated at its mode. Prior is the sensitivity to "
        "power-scaling, or a limit where the draws cannot tell it from chance, and p is the tail "
        "probability of a posterior predictive check."
    )
    table = Table(rows=rows, names=list(_COLUMNS), meta={"title": title})
    for name, (heading, description) in _COLUMNS.items():
        table[name].description, table[name].meta["heading"] = description, heading
    return table


def _on_the_rest(
    run: Result, estimates: list[tuple[str, ...]], pit: dict[str, np.ndarray]
) -> list[str]:
    """What LOO-PIT and power-scaling show, and where the two fits are not like for like."""
    departures = {k: np.abs(np.sort(x) - np.linspace(0, 1, len(x))).max() for k, x in pit.items()}
    worst = max(departures, key=departures.__getitem__)
    notes = [
        f"LOO-PIT departs most from an even distribution in {worst}, by {departures[worst]:.3f} of "
        f"the sources. Chance gives up to {1.36 / np.sqrt(len(pit[worst])):.3f}."
    ]
    measured = (x for x in estimates if x[-1][:1].isdigit())
    if weak := [x[0].lower() for x in measured if float(x[-1]) > arviz_checks.SENSITIVE]:
        notes.append(
            f"Power-scaling moves these by over {arviz_checks.SENSITIVE}, so the priors have a "
            f"part in them: {listed(weak)}. Try other [priors] before you quote them."
        )
    used = ["positions"] * run.settings.sky + ["radial velocities"] * run.settings.radial_velocity
    if used:
        notes.append(
            f"The hierarchical model's estimates use {listed(used)}, and EM's do not. The ELPD "
            "uses them for neither."
        )
    return notes + ["APPROXIMATE: the run itself is a quick fit."] * run.summary["approximate"]
