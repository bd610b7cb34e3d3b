import json
import re
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from astropy.table import Table
from matplotlib.figure import Figure

import hiermember as hm
from hiermember import plots
from hiermember._cli.main import main
from hiermember._masses.result import load_masses
from hiermember._runs.export.formats import WRITERS
from hiermember._runs.folder.contents import write_run


@pytest.fixture
def command(monkeypatch, capsys):
    """Run ``hiermember masses`` in this process, for its status and its text."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hiermember", "masses", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, " ".join("".join(capsys.readouterr()).split())

    return run


def test_command_writes_a_folder_and_keeps_it(command, run, grid, tmp_path):
    write_run(run, tmp_path / "run", "")  # without the report, which is slow
    grid.to_csv(tmp_path / "grid.csv.gz", index=False)
    out = tmp_path / "masses"
    arguments = [tmp_path / "run", "--isochrone", tmp_path / "grid.csv.gz", "--out", out]
    options = ["--log-age", "8.93", "--distance", "590+-1", "--completeness", "17.5"]
    status, text = command(*arguments, *options)
    assert status == 0 and "8.93, fixed" in text and "G = 17.5" in text
    for label in ("Drawing masses", "Extinction in V", "Metallicity", "Companion fraction"):
        assert label in text
    summary = json.loads((out / "summary.json").read_text())
    assert summary["parameters"]["distance"]["mean"] == pytest.approx(590, abs=2)
    assert len(Table.read(out / "stars.csv")) == len(run.members)
    with xr.open_dataset(out / "posterior.nc", group="posterior") as draws:
        slope = summary["parameters"]["mass_slope"]["mean"]
        assert float(draws["mass_slope"].mean()) == pytest.approx(slope)
    assert {path.name for path in out.glob("*.png")} == {"isochrone.png", "mass_function.png"}

    for more, message in [
        ([], "already holds masses"),
        (["--out", tmp_path / "run", "--overwrite"], "holds other files"),
        (["--overwrite", "--a-v", "much"], "0.5+-0.1 for a prior"),
        (["--overwrite", "--band", "G"], "BAND=COLUMN"),
    ]:
        status, text = command(*arguments, *more)
        assert status == 2 and message in text
    assert json.loads((out / "summary.json").read_text()) == summary


def test_distance_and_parallax_are_printed_no_finer_than_the_floor(found):
    # The floor, with the error of a global zero point, is 6.5 pc at 600 pc.
    assert re.search(r"1\.6\d mas, .* systematic floor 0\.018 mas", repr(found))
    assert re.search(r"Distance +\d{3} ± \d pc .*, with that floor", repr(found))
    assert found.summary["parameters"]["distance"]["sd"] > 5


@pytest.mark.parametrize("format", WRITERS)
def test_every_table_is_written_in_every_format(found, tmp_path, format):
    for what in ("stars", "mass_function", "parameters", "isochrone", "misfit"):
        threshold = 0.999 if what == "stars" else None
        found.export(tmp_path / what, what=what, format=format, threshold=threshold)
        assert (tmp_path / what).stat().st_size > 200


@pytest.mark.parametrize(
    ("ending", "reader"),
    [("ecsv", "ascii.ecsv"), ("fits", "fits"), ("vot", "votable"), ("mrt", "ascii.mrt")],
)
def test_exported_masses_keep_their_ids_and_unit(found, tmp_path, ending, reader):
    found.export(path := tmp_path / f"stars.{ending}", threshold=0.5)
    read, kept = Table.read(path, format=reader), found.stars[found.stars["p_member"] >= 0.5]
    assert (read["source_id"] == kept["source_id"]).all()
    assert read["mass"].unit == "solMass"
    assert np.nanmax(abs(read["mass"].value - kept["mass"].value) / kept["mass_sd"].value) < 0.1
    with pytest.raises(hm.InputError, match="overwrite"):
        found.export(path)


def test_a_saved_folder_opens_with_its_tables_units_and_figure(found, tmp_path):
    found.save(tmp_path / "masses")
    loaded = load_masses(tmp_path / "masses")
    assert loaded.summary == found.summary and repr(loaded) == repr(found)
    for what in ("stars", "mass_function", "isochrone", "misfit"):
        before, after = getattr(found, what), getattr(loaded, what)
        assert before.colnames == after.colnames
        for one, other in zip(before.itercols(), after.itercols(), strict=True):
            assert one.unit == other.unit and other.description
            exact = one.dtype.kind != "f"
            assert (one == other).all() if exact else np.allclose(one, other, 1e-5, 1e-6, True)
    assert "Members" in drawn(plots.isochrone, loaded)

    # Earlier folders have no medians, no errors of the models and no photometry.
    summary = json.loads(json.dumps(found.summary))
    del summary["run"], summary["diagnostics"]["method"], summary["quick_membership"]
    del summary["parameters"]["extrapolated_fraction"]
    for statistics in summary["parameters"].values():
        del statistics["median"]
        statistics.pop("systematic_sd", None)
    earlier = replace(loaded, summary=summary, _groups={"posterior": loaded._groups["posterior"]})
    assert "Total mass" in repr(earlier)
    earlier.export(tmp_path / "parameters.csv", what="parameters")
    earlier.export(tmp_path / "parameters.fits", what="parameters")
    with pytest.raises(hm.InputError, match="Run masses again"):
        plots.isochrone(earlier, ax=Figure().add_subplot())
    (tmp_path / "masses" / "posterior.nc").unlink()
    with pytest.raises(hm.InputError, match="Cannot open the masses"):
        load_masses(tmp_path / "masses")


def drawn(draw, found, **options):
    ax = Figure().add_subplot()
    assert draw(found, ax=ax, **options) is ax.figure
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_title("right") == "approximate"
    return {x.get_label(): x for x in [*ax.lines, *ax.collections]}


def test_isochrone_is_drawn_through_the_members(found):
    artists = drawn(plots.isochrone, found)
    colour, magnitude = np.asarray(artists["Members"].get_offsets()).T
    across, down = (x[70::-1] for x in artists["Isochrone"].get_data())
    dwarfs = magnitude > down[0]
    assert abs(np.median(colour[dwarfs] - np.interp(magnitude[dwarfs], down, across))) < 0.05


def test_the_figure_has_the_binaries_the_fitted_values_and_any_colour(found):
    artists = drawn(plots.isochrone, found)
    ax, members = artists["Members"].axes, np.asarray(artists["Members"].get_offsets())
    assert ax.get_xlabel() == "BP − RP (mag)"
    assert any(re.search(r"log age = 8\.9\d ± 0\.0[1-9] ± ", x.get_text()) for x in ax.texts)
    single, twins = (artists[x].get_ydata() for x in ("Isochrone", "Equal-mass binaries"))
    assert np.nanmedian(single - twins) == pytest.approx(0.753, abs=0.001)
    turned = drawn(plots.isochrone, found, colour="RP − BP")["Members"].get_offsets()
    np.testing.assert_allclose(turned, members * [-1, 1])
    with pytest.raises(hm.InputError, match="'G-K' was not fitted"):
        drawn(plots.isochrone, found, colour="G-K")


def test_mass_function_is_drawn_with_its_slope_through_the_primaries(found, run):
    artists = drawn(plots.mass_function, found)
    mass, number = np.log(artists["Primaries"].get_data())
    line = np.log(next(x for label, x in artists.items() if "alpha" in label).get_data())
    fitted = mass > np.log(0.5)
    assert abs(np.nanmedian(number[fitted] - np.interp(mass[fitted], *line))) < 0.15
    with pytest.raises(hm.InputError, match="needs masses"):
        plots.mass_function(run)
