"""Everything that a fit produced, as plain data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import Column, Table

from hiermember._catalogue.catalogue import Catalogue, flag_names
from hiermember._em.pipeline import EMFit
from hiermember._errors import InputError
from hiermember._inference.fitted import COLUMNS, POPULATIONS, BayesFit, Scores
from hiermember._runs.summary import BEYOND
from hiermember._settings import Settings

DESCRIPTIONS = {
    "p_em": "Membership probability by the EM method of Sarro et al. (2014)",
    "p_bayes": "Membership probability: posterior mean",
    "p_bayes_sd": "Membership probability: posterior standard deviation",
    "p_bayes_q05": "Membership probability: 5% posterior quantile",
    "p_bayes_q50": "Membership probability: posterior median",
    "p_bayes_q95": "Membership probability: 95% posterior quantile",
    "p_binary": "Probability, if a member, of a companion within 2.5 mag",
    "is_seed": "Whether the source started the fit",
    "n_bands": "Number of magnitudes and colours measured",
    "flags": "What was doubtful or missing in the row",
    "population": "The part of the cluster that the source most likely belongs to, if a member",
    "delta_a_v": "Extinction in V by the dust map, less the members' mean",
    "delta_a_v_sd": "Extinction in V by the dust map: standard deviation",
    "distance": "Distance, if a member",
    "distance_sd": "Distance, if a member: standard deviation",
    "x": "Distance from the Sun towards the Galactic centre, if a member",
    "y": "Distance from the Sun along the Galaxy's rotation, if a member",
    "z": "Distance from the Sun towards the north Galactic pole, if a member",
    "p_tail": "Probability, if a member, of lying in a tidal tail or the corona",
}
_IN_PARSECS = "distance", "distance_sd", "x", "y", "z"
APPROXIMATE = "approximate"
METHODS = {"em": "EM", "bayes": "the hierarchical model"}


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A finished fit.

    Attributes
    ----------
    seeds : (n,) bool, the sources that started it.
    em, bayes : each method's fit; None if it was not run, or if no cluster was found.
    probabilities : (n,) arrays by column name, from ``p_em`` to ``p_binary``; NaN for a blank.
        ``population`` indexes ``POPULATIONS``.
    summary : the contents of ``summary.json``.
    """

    catalogue: Catalogue
    seeds: np.ndarray
    settings: Settings
    em: EMFit | None
    bayes: BayesFit | None
    probabilities: dict[str, np.ndarray]
    summary: dict[str, Any]

    @cached_property
    def members(self) -> Table:
        """One row for each input row, in input order."""
        approximate = self.summary["approximate"]
        return members_table(self.catalogue, self.seeds, self.probabilities, approximate)

    @property
    def is_fitted(self) -> bool:
        """Whether a cluster was found, or the fit was forced."""
        return self.em is not None or self.bayes is not None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason found to doubt this result."""
        return tuple(self.summary["warnings"])


def by_method(run: Run) -> dict[str, np.ndarray]:
    """Return each fitted method's (n,) probabilities, with the hierarchical model's last."""
    asked = run.summary["method"]
    return {name: run.probabilities[f"p_{name}"] for name in METHODS if asked in (name, "both")}


def posterior_of(run: Run) -> BayesFit:
    """The run's hierarchical fit, or an error that says why it has none."""
    if run.bayes is None:
        if not run.is_fitted:
            raise InputError("This run found no cluster, so it has no posterior.")
        raise InputError("This run has no posterior. Fit with the method bayes or both.")
    return run.bayes


def evidence_left_out(run: Run, work: str) -> list[str]:
    """A warning, if the run has evidence from ``add_evidence``, that ``work`` cannot use it."""
    names = ", ".join(repr(x.name) for x in (run.bayes.evidence if run.bayes else ()))
    return [
        f"{work} cannot use the evidence {names}, which the run holds only for its own rows. It "
        "went by the other measurements alone."
    ] * bool(names)


def probability_columns(
    n: int, em: np.ndarray | None, bayes: Scores | None
) -> dict[str, np.ndarray]:
    """Named columns from (n,) EM and Bayesian scores; blank for a method not run."""
    blank = np.full(n, np.nan)
    named = zip(COLUMNS, [blank] * len(COLUMNS) if bayes is None else bayes.columns, strict=True)
    population = np.zeros(n, np.int8) if bayes is None else bayes.population
    return {"p_em": blank if em is None else em, **dict(named), "population": population}


def members_table(
    catalogue: Catalogue, seeds: np.ndarray, probabilities: dict[str, np.ndarray], approximate: bool
) -> Table:
    """The table of ``members.csv``, with units and descriptions."""
    flags = flag_names(catalogue.flags)
    for name, raised in {
        BEYOND: probabilities.get(BEYOND, False),
        APPROXIMATE: approximate,
    }.items():
        if np.any(raised):
            added = np.where(raised, f"|{name}", "")
            flags = np.strings.lstrip(np.strings.add(np.asarray(flags, str), added), "|")
    n_bands = catalogue.data.measured[:, catalogue.n_astrometric :].sum(axis=1, dtype=np.int16)
    values = probabilities | {"is_seed": seeds, "n_bands": n_bands, "flags": flags}
    columns = [Column(catalogue.ids, catalogue.id_column, description="Identifier in the input")]
    if "population" in values:  # runs of format 1 lack it
        kinds, places = np.unique(values["population"], return_inverse=True)
        values["population"] = np.array([POPULATIONS[kind] for kind in kinds], str)[places]
    for name in filter(values.__contains__, DESCRIPTIONS):
        style = {"unit": "", "format": ".6g"} if name.startswith("p_") else {}
        style = {"unit": "mag", "format": ".4f"} if name.startswith("delta_") else style
        style = {"unit": "pc", "format": ".3f"} if name in _IN_PARSECS else style
        columns.append(Column(values[name], name, description=DESCRIPTIONS[name], **style))
    return Table(columns, meta={APPROXIMATE: approximate}, copy=False)


def provenance(run: Run, title: str) -> dict[str, Any]:
    """Return what an exported table says of its run: which it was, and how far to trust it."""
    summary = run.summary
    about = {
        "title": f"{title} (APPROXIMATE posterior)" if summary["approximate"] else title,
        "software": f"hiermember {summary['versions']['hiermember']}",
        "method": summary["method"],
        APPROXIMATE: summary["approximate"],
        "converged": summary["diagnostics"]["converged"],
        "random_seed": summary["random_seed"],
        "input_checksum": summary["input_checksum"],
        "gaia_release": run.catalogue.release,
        "epoch": run.catalogue.epoch or run.settings.seeds.catalogue_epoch,
        "warnings": " ".join(run.warnings) or None,
    }
    return {name: value for name, value in about.items() if value is not None}
