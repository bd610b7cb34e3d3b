"""The parts of a run as files: NumPy archives, JSON and NetCDF, with no pickles."""

from pathlib import Path

import numpy as np
import xarray as xr

from hiermember._em.model import EMModel
from hiermember._em.pipeline import EMFit
from hiermember._files import read_arrays, write_arrays
from hiermember._inference.evidence import Evidence
from hiermember._inference.fitted import BayesFit
from hiermember._model.frame import Frame
from hiermember._runs.folder import migrations
from hiermember._runs.inference_data import write_netcdf


def write_em(folder: Path, fit: EMFit) -> None:
    """The EM model, its reference set and its probabilities."""
    arrays = fit.model.to_arrays() | {"probability": fit.probability, "reference": fit.reference}
    about = {"summary": fit.summary, "notes": fit.notes, "warnings": fit.warnings}
    write_arrays(folder / "em.npz", arrays, about)


def read_em(folder: Path) -> EMFit:
    """The inverse of ``write_em``."""
    arrays, about = read_arrays(folder / "em.npz")
    return EMFit(
        model=EMModel.from_arrays(arrays),
        probability=arrays["probability"],
        reference=arrays["reference"],
        summary=about["summary"],
        notes=tuple(about["notes"]),
        warnings=tuple(about["warnings"]),
    )


def inference_groups(fit: BayesFit) -> dict[str, xr.Dataset]:
    """The groups that ArviZ expects; an approximate posterior has no sampler statistics."""
    groups = {
        "posterior": fit.posterior,
        "sample_stats": fit.statistics,
        "log_prior": fit.log_prior,
    }
    return {name: group for name, group in groups.items() if len(group)}


def constant_data(fit: BayesFit) -> dict[str, xr.Dataset]:
    """The group of the model's data. Without it, PyMC would predict from the priors."""
    named = {k: ([f"{k}_dim_{i}" for i in range(x.ndim)], x) for k, x in fit.data.items()}
    return {"constant_data": xr.Dataset(named)} if named else {}


def write_bayes(folder: Path, fit: BayesFit) -> None:
    """The draws, and the frame that gives them their meaning."""
    arrays = fit.frame.to_arrays() | {"candidates": fit.candidates}
    arrays |= {f"prior.{k}": x for k, x in fit.frame.layout.unpack(fit.prior_vectors).items()}
    arrays |= {f"data.{name}": x for name, x in fit.data.items()}
    arrays["evidence"] = np.array([x.name for x in fit.evidence], str)
    for i, evidence in enumerate(fit.evidence):
        arrays |= {f"evidence.{i}.{part}": getattr(evidence, part) for part in Evidence._fields[1:]}
    write_arrays(
        folder / "frame.npz",
        arrays,
        fit.diagnostics | {"priors": fit.changed_priors, "systematics": fit.systematics},
    )
    write_netcdf(folder / "posterior.nc", xr.DataTree.from_dict(inference_groups(fit)))


def read_bayes(folder: Path) -> BayesFit:
    """The inverse of ``write_bayes``."""
    arrays, diagnostics = read_arrays(folder / "frame.npz")
    with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    statistics = groups.get("sample_stats", xr.Dataset())
    arrays = migrations.frame(arrays)
    evidence = tuple(
        Evidence(name, *(arrays[f"evidence.{i}.{part}"] for part in Evidence._fields[1:]))
        for i, name in enumerate(arrays["evidence"].tolist())
    )
    frame, (data, drawn) = (
        Frame.from_arrays(arrays),
        (_part(arrays, x) for x in ("data.", "prior.")),
    )
    fixed = frame, arrays["candidates"], frame.layout.pack(drawn, drawn["member_fraction"].shape)
    priors, systematics = (diagnostics.pop(name, {}) for name in ("priors", "systematics"))
    posterior = groups["posterior"]
    log_prior = groups.get("log_prior") or migrations.log_prior(posterior, data, priors)
    return BayesFit(
        *fixed, posterior, statistics, diagnostics, evidence, priors, data, systematics, log_prior
    )


def _part(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}
