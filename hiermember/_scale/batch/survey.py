"""A finished batch, opened as one survey of clusters."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from astropy.table import Table

from hiermember._catalogue.wording import listed, printable
from hiermember._errors import FitWarning, InputError, nearest
from hiermember._masses.folder import read_draws
from hiermember._masses.posterior import CHAINS, DRAWS
from hiermember._masses.ranges import Ranges
from hiermember._masses.result import Masses, load_masses
from hiermember._masses.statistics import STATISTICS
from hiermember._result import Result, load
from hiermember._runs.export.parameters import quotable, rank, term
from hiermember._runs.folder.contents import checked_summary
from hiermember._runs.folder.digests import Damaged
from hiermember._runs.inference_data import inference_data
from hiermember._runs.marks import flags_of
from hiermember._runs.reported import place_draws
from hiermember._runs.summary import scalars
from hiermember._scale.batch.index import clusters_in
from hiermember._scale.batch.manifest import INDEX, SUMMARY
from hiermember._scale.batch.summary import (
    FAILED,
    MASSES,
    RANGES,
    Outcome,
    completed,
    outcome_of,
    summary_table,
)


class Survey(Mapping[str, Result]):
    """A batch, from ``load``. ``survey["NGC 2420"]`` opens a cluster's run.

    Attributes
    ----------
    summary : astropy Table with the columns of ``summary.csv``, a row for each cluster.
    posterior : every cluster's parameters by (chain, draw, cluster), as ArviZ takes them.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder.expanduser().resolve()
        self._outcomes, self._ranges = read_batch(self._folder)
        self.summary: Table = summary_table(self._outcomes, self._ranges)

    def __iter__(self) -> Iterator[str]:
        """The names of the clusters that have a run."""
        return (name for name, x in self._outcomes.items() if x.summary)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return name in [*self]

    def __getitem__(self, name: str) -> Result:
        return load(self._place(name))

    def masses(self, name: str) -> Masses:
        """A cluster's masses, as ``hiermember.masses`` returned them."""
        if (path := self._place(name)) and not self._outcomes[name].masses:
            raise InputError(f"{name} has no masses. Run the batch again with isochrones.")
        return load_masses(path / MASSES)

    @cached_property
    def posterior(self) -> Any:
        """``InferenceData`` under ArviZ 0.x, and ``DataTree`` under ArviZ 1.

        It has a cluster for each row of ``summary``, and NaN where that lacks a parameter. Its
        group ``constant_data`` has each parameter's ``_flags`` and any ``_systematic_sd``.
        """
        parameters = {k: quotable(x.parameters, nuisance=False) for k, x in self._outcomes.items()}
        draws = {name: self._draws(name) for name in self}
        names = sorted({x for own in parameters.values() for x in own}, key=rank)
        posterior, about = self._by_cluster(draws, names), xr.Dataset()
        for name in names:
            _, unit, meaning = term(name)
            posterior[name].attrs = {"units": unit, "long_name": meaning or name}
            each = [x.get(name, {}) for x in parameters.values()]
            about[f"{name}_flags"] = "cluster", [flags_of(x) for x in each]
            if any("systematic_sd" in x for x in each):
                errors = [x.get("systematic_sd") for x in each]
                about[f"{name}_systematic_sd"] = "cluster", np.array(errors, float)
        about = about.assign_coords(cluster=posterior["cluster"])
        return inference_data({"posterior": posterior, "constant_data": about})

    def statistics(
        self, mass_range: Any = None, min_mass_ratio: float | None = None, radius: Any = None
    ) -> xr.Dataset:
        """Every cluster's ``Masses.statistics`` by (chain, draw, cluster), each with ``_flags``.

        A cluster that has no masses, or no member within the ranges, gets NaN.
        """
        ranges, found = Ranges.of(mass_range, min_mass_ratio, radius), {}
        for name in (name for name in self if self._outcomes[name].masses):
            with suppress(InputError):
                found[name] = self.masses(name)._statistics(ranges)[0]
        if not found:
            raise InputError(
                f"No cluster has masses and a member among {ranges}. Choose other ranges, or run "
                "the batch with isochrones."
            )
        joined = self._by_cluster(found, list(STATISTICS)).assign_attrs(ranges=str(ranges))
        doubtful = {name for name in self._outcomes if name not in found}
        for name, (unit, meaning) in STATISTICS.items():
            flags = {cluster: x[name].attrs["flags"] for cluster, x in found.items()}
            joined[name].attrs = {"units": unit, "long_name": meaning}
            joined.coords[f"{name}_flags"] = "cluster", [flags.get(x, "") for x in self._outcomes]
            doubtful |= {cluster for cluster, text in flags.items() if text}
        if doubtful:
            text = f"The statistics are missing or marked for {listed(sorted(doubtful))}."
            warnings.warn(f"{text} See their _flags.", FitWarning, stacklevel=2)
        return joined

    def _place(self, name: str) -> Path:
        if name not in self:
            failed = self._outcomes.get(name)
            cause = f"{name} failed: {failed.error}" if failed else f"There is no cluster {name!r}."
            raise _NoSuchCluster(
                f"{cause}{nearest(str(name), [*self])} Choose from: {listed([*self])}."
            )
        return self._folder / name

    def _draws(self, name: str) -> dict[str, np.ndarray]:
        """Those of a cluster's run, its masses and its statistics, by the summary's names."""
        outcome, run = self._outcomes[name], self[name]
        draws = place_draws(run) | (scalars(run.bayes.posterior) if run.bayes else {})
        if outcome.masses:
            of_masses = read_draws(self._folder / name / MASSES)["posterior"]
            draws |= {str(key): x.values for key, x in of_masses.items()}
        draws |= outcome.range_draws or {}
        return {key: x for key, x in draws.items() if key in outcome.parameters}

    def _by_cluster(self, draws: Mapping[str, Mapping[Any, Any]], names: list[str]) -> xr.Dataset:
        """The same number of each cluster's draws, taken evenly from all of them."""
        coords = {
            "chain": np.arange(CHAINS),
            "draw": np.arange(DRAWS),
            "cluster": [*self._outcomes],
        }
        joined, count = xr.Dataset(coords=coords), CHAINS * DRAWS
        for name in names:
            each = (np.ravel(draws.get(x, {}).get(name, np.nan)) for x in self._outcomes)
            even = np.column_stack([x[np.arange(count) * len(x) // count] for x in each])
            joined[name] = tuple(coords), even.reshape(CHAINS, DRAWS, -1).astype(float)
        return joined

    def __repr__(self) -> str:
        weighed = sum(bool(x.masses) for x in self._outcomes.values())
        lines = [f"A batch of {len(self._outcomes)} clusters, {weighed} with masses"]
        lines += [f"Its statistics are for {self._ranges}"] * (self._ranges is not None)
        lines += [
            f"{name}: {', '.join(x.doubts)}" for name, x in self._outcomes.items() if x.doubts
        ]
        return printable("\n".join(lines))


class _NoSuchCluster(InputError, KeyError):
    """A ``KeyError`` too, as a mapping's ``get`` expects."""

    __str__ = InputError.__str__


def read_batch(folder: Path) -> tuple[dict[str, Outcome], Ranges | None]:
    """The clusters that a batch lists, with the numbers that their folders now hold; its ranges."""
    listing, outcomes = _listing(folder), {}
    ranges = Ranges.of_cell(listing[RANGES].iloc[0]) if RANGES in listing else None
    for name, status, rows, message in listing[["name", "status", "rows", "message"]].to_numpy():
        name = name if (folder / name).exists() else name.removeprefix("'")  # CSV's guard
        if rows:
            outcome = outcome_of(status, folder / name, checked_summary(folder / name))
            outcomes[name] = completed(outcome, folder / name, ranges)
        else:
            outcomes[name] = Outcome(status, None, error=message * (status == FAILED))
    if not any(x.summary for x in outcomes.values()):
        raise InputError(f"Every cluster in {folder} failed. Mend them, and run the batch again.")
    return outcomes, ranges


def _listing(folder: Path) -> pd.DataFrame:
    """A batch's summary, as text."""
    path = folder / SUMMARY
    with suppress(ValueError):
        listing = pd.read_csv(path, dtype=str, keep_default_na=False)
        whole = path.read_bytes().endswith(b"\n") and len(listing) >= clusters_in(folder / INDEX)
        if whole and len(listing) and {"name", "status", "rows", "message"} <= {*listing}:
            return listing
    raise Damaged(f"{path} is not a batch's, or is cut short. Run the batch again to write it.")
