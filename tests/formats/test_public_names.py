"""Every public method, plot, export and study works on a run of every format.

The names come from the package, and each is called by its signature, so a new one is tried without
being listed here. It fails until ``needed`` has a value for each argument that it must be given.

Each ``masses-N.zip`` is what the release of that format saved for its run, less the pictures.
``batch-3.zip`` has that release's listing of a batch, in which the cluster Demo is any of the runs.
"""

import inspect
import shutil
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import hiermember as hm
from hiermember import _demo
from hiermember._masses import result as saved_masses
from hiermember._runs import predictive
from hiermember._runs.export import tables
from hiermember._runs.export.formats import CDS, NETCDF, WRITERS
from hiermember._scale import folders
from hiermember._scale.batch.survey import Survey

ARCHIVES = sorted(Path(__file__).parent.glob("run-*.zip"))
# The least work, for whatever takes these options.
CHEAP = {"progress": False, "quick": True, "samples": 1, "repeats": 0, "folds": 2, "replicates": 4}
CHEAP |= {"draws": 20, "p_in": [0.975], "binary_priors": [0.2], "spaces": [["G", "BP-RP"]]}
# The options of each call, where one call with the defaults is too little or too slow.
VARIANTS = {
    "hm.assess": [{"method": "em"}],
    "hm.sensitivity": [{"method": "em"}],
    "hm.simulate": [{}, {"source": "em"}],
    "run.model_checks": [{"draws": 100}],
    "run.predictive_check": [{}, {"kind": "prior"}],
    "run.to_arviz": [{}, {"method": "em"}],
}
# What a format never held, with the words of the refusal.
REFUSALS = {("plots.evidence", 1): "before the evidence was weighed"}
REFUSALS |= {("plots.dust_map", x): "no dust map" for x in (1, 2, 3)}
REFUSALS |= {("plots.galactic_map", x): "no places in space" for x in (1, 2, 3, 4)}


def subject_of(function):
    """Whether a function takes a run or masses first; None if it takes neither."""
    first = next(iter(inspect.signature(function).parameters), "")
    return {"result": "run", "run": "run", "found": "masses"}.get(first)


def public(kind):
    fields = getattr(kind, "__dataclass_fields__", ())
    return [x for x in sorted({*dir(kind), *fields}) if not x.startswith("_")]


NAMES = [
    *(f"run.{x}" for x in public(hm.Result) if x != "export"),
    *(f"masses.{x}" for x in public(saved_masses.Masses) if x != "export"),
    *(f"batch.{x}" for x in [*public(Survey), "summary"] if not hasattr(Mapping, x)),
    *(f"plots.{x}" for x in hm.plots.__all__),
    *(
        f"hm.{x}"
        for x in hm.__all__
        if inspect.isfunction(getattr(hm, x)) and subject_of(getattr(hm, x)) and x != "masses"
    ),
]


def isochrone():
    """The demo's own stars."""
    mass = np.geomspace(0.05, 3.4, 60)
    g, colour = _demo._ABSOLUTE(np.log10(mass)).T
    rp = g - colour * (0.62 - 0.065 * colour)
    stars = {"Mini": mass, "logL": 0.4 * (4.7 - g), "logTe": 3.95 - 0.25 * np.sqrt(colour + 0.1)}
    stars |= {"Gmag": g, "G_BPmag": rp + colour, "G_RPmag": rp}
    return Table(stars | {"logAge": 8 + 0 * mass, "MH": 0 * mass})


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.stem)
def opened(request, tmp_path_factory):
    """A function from "run", "masses" or "batch" to a list of those of one format."""
    shutil.unpack_archive(request.param, folder := tmp_path_factory.mktemp("batch") / "Demo")
    run = hm.load(folder)

    @cache
    def subject(kind):
        if kind == "run":
            return [run]
        if kind == "batch":
            if (found := subject("masses")[-1]).result:
                found.save(folder / "masses")
            shutil.unpack_archive(request.param.with_name("batch-3.zip"), folder.parent)
            return [hm.load(folder.parent)]
        found = [hm.masses(run, isochrone(), distance=136, a_v=0, progress=False)]
        if (saved := request.param.with_name(request.param.name.replace("run", "masses"))).exists():
            shutil.unpack_archive(saved, folder / "masses")
            found.append(hm.load(folder / "masses"))
            assert not any("another run" in text for text in found[-1].warnings)
        return found

    return subject


@pytest.fixture(autouse=True)
def quietly(no_report, monkeypatch):
    """With no warnings, and with few replicas even where no option sets their number."""
    outcomes = predictive.outcomes
    monkeypatch.setattr(predictive, "outcomes", lambda run, kind, _, x: outcomes(run, kind, 8, x))
    with warnings.catch_warnings(action="ignore", category=hm.FitWarning):
        yield
    plt.close("all")


def needed(name, run, folder):
    """A value for an argument that has no default."""
    if name == "catalogue":
        run.export(folder / "stars.ecsv")
    member = run.catalogue.ids[np.nanargmax(run.members["p_bayes"])]
    places = {"path": "saved", "out": "out.csv", "catalogue": "stars.ecsv"}
    values = {"id": member, "n": 2, "name": "Demo"}
    return (values | {x: folder / place for x, place in places.items()})[name]


def call(function, first, options, run, folder):
    parameters = list(inspect.signature(function).parameters.values())[len(first) :]
    given = {x.name: CHEAP[x.name] for x in parameters if x.name in CHEAP}
    for x in parameters:
        if x.default is x.empty and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD):
            given[x.name] = needed(x.name, run, folder)
    return function(*first, **given | options)


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_works(opened, name, tmp_path_factory):
    (run,), (home, _, attribute) = opened("run"), name.partition(".")
    function = getattr({"hm": hm, "plots": hm.plots}.get(home), attribute, None)
    subjects = opened(subject_of(function) if function else home)
    refusal = REFUSALS.get((name, run.summary["format_version"]))
    for subject, options in product(subjects, VARIANTS.get(name, [{}])):
        found, folder = function or getattr(subject, attribute), tmp_path_factory.mktemp("call")
        if not inspect.isroutine(found):
            assert found is not None or attribute == "result"  # which loaded masses lack
            continue
        with pytest.raises(hm.InputError, match=refusal) if refusal else nullcontext():
            outcome = call(found, [subject] if function else [], options, run, folder)
            assert outcome is not None or (folder / "saved").is_dir()
            if isinstance(outcome, Table):
                assert len(outcome)
                outcome = hm.plot_study(outcome) if "study" in outcome.meta else outcome
            if home == "plots" or isinstance(outcome, Figure):
                assert any(ax.has_data() for ax in outcome.axes)


def test_every_product_is_exported_and_every_format_is_written(opened, tmp_path):
    jobs = [("run", what, NETCDF if what == "draws" else "csv") for what in tables._PRODUCTS]
    jobs += [("masses", what, "csv") for what in saved_masses._TITLES]
    jobs += [("run", x, format) for x in ("members", "parameters") for format in (*WRITERS, CDS)]
    for number, (subject, what, format) in enumerate(jobs):
        few = {"threshold": 0.9} if what in ("members", "draws") else {}
        (folder := tmp_path / str(number)).mkdir()
        opened(subject)[-1].export(folder / "table", what=what, format=format, **few)
        assert all(x.stat().st_size for x in folder.rglob("*")) and any(folder.iterdir()), what


@pytest.mark.parametrize("what", folders._OF_BATCH)
def test_a_batch_holds_its_run_and_masses_and_is_exported(opened, what, tmp_path):
    (run,), masses, (batch,) = opened("run"), opened("masses")[-1], opened("batch")
    assert [*batch] == ["Demo"] and batch["Demo"].summary == run.summary
    for name, of in (("n_members", run), ("mass_slope", masses)):
        stated = of.summary["parameters"][name]
        assert batch.summary[name][0] == pytest.approx(stated["mean"], abs=stated["sd"] / 4)
    folders.export_folder(batch._folder, tmp_path / "table.ecsv", what=what, column="p_bayes")
    assert "Demo" in Table.read(tmp_path / "table.ecsv").columns[0]
