import csv
import io
import re
import shutil
import subprocess
import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import openpyxl
import pytest
import xarray as xr
from astropy import units as u
from astropy.io import fits, votable
from astropy.table import MaskedColumn, Table, vstack

import hiermember as hm
from hiermember._catalogue.files.markup import latex_tables
from hiermember._runs.draws import member_lists
from hiermember._runs.export import formats as export_formats
from hiermember._runs.export.tables import export

READERS = {
    "csv": "ascii.csv",
    "ecsv": "ascii.ecsv",
    "fits": "fits",
    "vot": "votable",
    "parquet": "parquet",
    "mrt": "ascii.mrt",
}
MEASURED = ["ra", "dec"]
MEASURED += [
    x + end for x in ("pmra", "pmdec", "parallax", "Gmag", "BP-RP") for end in ("", "_error")
]
AWKWARD = ["=1+1", "@SUM(A1)", "-cmd|x", "+23 505", r"a_b&c%\input{x}", 'Mel "22", é', "#7", "007"]


def read(path):
    ending = path.suffix[1:]
    options = {"use_names_over_ids": True} if ending == "vot" else {}
    return Table.read(path, format=READERS[ending], **options)


def floats(column):
    return np.ma.filled(np.ma.array(column, dtype=float), np.nan)


@pytest.fixture
def named(fitted):
    """The shared fit, with awkward text as its first ids."""
    ids = np.array(AWKWARD + [f"s{i}" for i in range(len(fitted.catalogue) - len(AWKWARD))])
    return replace(fitted, catalogue=replace(fitted.catalogue, ids=ids))


@pytest.mark.parametrize("ending", READERS)
def test_joined_members_come_back_with_their_ids_values_and_units(
    fitted, demo_table, tmp_path, ending
):
    table = demo_table.copy()
    table["flags"] = MaskedColumn(2**60 + np.arange(len(table)), mask=np.arange(len(table)) == 3)
    export(fitted, tmp_path / f"m.{ending}", join=table)
    back = read(tmp_path / f"m.{ending}")
    if ending == "mrt":
        back.rename_columns(["e_p_bayes", "e_parallax"], ["p_bayes_sd", "parallax_error"])
        back.rename_column("e_delta_a_v", "delta_a_v_sd")
    assert back.colnames[: len(fitted.members.columns)] == fitted.members.colnames
    assert back["source_id"].tolist() == table["source_id"].tolist()
    assert back["input_flags"].tolist() == table["flags"].tolist()
    assert np.ma.filled(back["population"], "").tolist() == fitted.members["population"].tolist()
    for name in fitted.probabilities.keys() - {"population"}:
        values = fitted.probabilities[name]
        rtol, atol = 5e-6 * (ending == "csv"), 5e-5 if ending == "mrt" else 1e-300
        atol *= 10 if name.startswith("delta_a_v") else 1  # printed to its error
        np.testing.assert_allclose(floats(back[name]), values, rtol=rtol, atol=atol)
    for name in ("ra", "pmra", "parallax_error", "phot_g_mean_mag"):
        np.testing.assert_array_equal(floats(back[name]), floats(table[name]))
        assert ending == "csv" or back[name].unit == table[name].unit
    if ending != "csv":
        assert back["p_bayes"].description == fitted.members["p_bayes"].description
        assert fitted.catalogue.checksum[:40].encode() in (tmp_path / f"m.{ending}").read_bytes()


@pytest.mark.parametrize("ending", [x for x in READERS if x != "mrt"])
def test_parameters_and_luminosity_function_come_back(fitted, tmp_path, ending):
    export(fitted, tmp_path / f"p.{ending}", what="parameters")
    rows = {row["parameter"]: row for row in read(tmp_path / f"p.{ending}")}
    assert {x: row["mean"] for x, row in rows.items()} == {
        x: found["mean"] for x, found in fitted.summary["parameters"].items()
    }
    assert rows["mean_pmra"]["unit"] == "mas/yr"
    assert all(row["description"] for row in rows.values())
    export(fitted, tmp_path / f"l.{ending}", what="luminosity-function")
    back, expected = read(tmp_path / f"l.{ending}"), fitted.luminosity_function()
    np.testing.assert_array_equal(back["q95"], expected["q95"].value)
    assert ending == "csv" or back["q95"].unit == expected["q95"].unit


@pytest.mark.parametrize("ending", [*READERS, "tex", "xlsx"])
def test_a_cut_that_leaves_nobody_writes_an_empty_table(fitted, tmp_path, ending):
    halved = {k: x / 2 for k, x in fitted.probabilities.items() if k != "population"}
    nobody = replace(fitted, probabilities=fitted.probabilities | halved)
    export(nobody, tmp_path / f"m.{ending}", threshold=0.9)
    if ending in READERS.keys() - {"mrt"}:
        back = read(tmp_path / f"m.{ending}")
        assert (len(back), back.colnames) == (0, fitted.members.colnames + MEASURED)
    assert (tmp_path / f"m.{ending}").stat().st_size


def test_latex_holds_the_members_above_the_threshold(fitted, tmp_path):
    export(fitted, tmp_path / "m.tex", threshold=0.9, column="p_em")
    back = vstack(
        [Table(rows=x[2:], names=x[0]) for x in latex_tables((tmp_path / "m.tex").read_text())]
    )
    rows = fitted.members["p_em"] >= 0.9
    assert back.columns[0].astype(int).tolist() == fitted.members["source_id"][rows].tolist()
    np.testing.assert_allclose(floats(back.columns[-1]), fitted.members["p_em"][rows], atol=5e-5)
    np.testing.assert_allclose(floats(back[r"\alpha"]), fitted.catalogue.sky[rows, 0], atol=5e-5)
    assert len(back.columns) == 9 and back.colnames[5:8] == [r"\varpi", "G", "BP-RP"]


@pytest.mark.parametrize("ending", ["fits", "mrt"])
def test_members_come_with_their_measurements(fitted, demo_table, tmp_path, ending):
    export(fitted, path := tmp_path / f"m.{ending}", threshold=0.5)
    back, kept = read(path), demo_table[fitted.members["p_bayes"] >= 0.5]
    names = {"fits": ("ra", "pmdec", "parallax_error"), "mrt": ("RAdeg", "pmDE", "e_Plx")}[ending]
    given = ("ra", "pmdec", "parallax_error", "phot_g_mean_mag")
    for ours, theirs in zip((*names, "Gmag"), given, strict=True):
        np.testing.assert_allclose(
            floats(back[ours]), floats(kept[theirs]), atol=0.05 * (ending == "mrt"), rtol=1e-12
        )
        assert back[ours].unit == kept[theirs].unit
    assert ending == "fits" or not re.search(r"\.\d{7}", path.read_text())


def test_columns_are_chosen_by_name_or_pattern(fitted, demo_table, tmp_path):
    export(fitted, tmp_path / "a.csv", columns="Gmag, source_id,pm*")
    expected = ["Gmag", "source_id", "pmra", "pmra_error", "pmdec", "pmdec_error"]
    assert read(tmp_path / "a.csv").colnames == expected
    export(fitted, tmp_path / "gaps.csv", columns="source_id,BP-RP")
    assert ",\n" in (text := (tmp_path / "gaps.csv").read_text()) and "nan" not in text
    export(fitted, tmp_path / "b.csv", columns=["true_member", "p_em"], join=demo_table)
    assert read(tmp_path / "b.csv").colnames == ["true_member", "p_em"]


def test_a_readme_describes_each_table_beside_it_and_keeps_its_authors_words(fitted, tmp_path):
    export(fitted, tmp_path / "table1.dat", what="parameters")
    readme = tmp_path / "ReadMe"
    readme.write_text(readme.read_text().replace("Abstract:", "Abstract:\n    Ours."))
    export(fitted, tmp_path / "table2.dat", threshold=0.5)
    export(fitted, tmp_path / "table1.dat", threshold=0.9, columns="source_id,ra", overwrite=True)
    text = readme.read_text()
    assert "    Ours." in text and max(map(len, text.splitlines())) == 80
    for name, least in (("table1.dat", 0.9), ("table2.dat", 0.5)):
        back = Table.read(tmp_path / name, readme=readme, format="ascii.cds")
        kept = fitted.members["source_id"][fitted.members["p_bayes"] >= least]
        assert back["source_id"].tolist() == kept.tolist() and back["RAdeg"].unit == "deg"
        width = len((tmp_path / name).read_text().splitlines()[0])
        assert re.findall(rf"(?m)^{name} +(\d+) +(\d+)", text) == [(str(width), str(len(kept)))]
    readme.write_text("Mine")
    with pytest.raises(hm.InputError, match="left alone"):
        export(fitted, tmp_path / "table3.dat")
    assert readme.read_text() == "Mine" and not (tmp_path / "table3.dat").exists()


def test_a_votable_tells_the_epoch(fitted, tmp_path):
    export(replace(fitted, catalogue=replace(fitted.catalogue, epoch=2017.5)), tmp_path / "m.vot")
    assert next(votable.parse(tmp_path / "m.vot").iter_coosys()).epoch == "J2017.5"


def test_a_joined_flag_that_is_null_stays_null_in_fits(fitted, demo_table, tmp_path):
    table = demo_table.copy()
    table["ok"] = MaskedColumn(np.arange(len(table)) == 0, mask=np.arange(len(table)) == 2)
    export(fitted, tmp_path / "m.fits", join=table)
    assert read(tmp_path / "m.fits")["ok"][:3].tolist() == [True, False, None]


@pytest.mark.parametrize("what", ["members", "parameters", "lists", "sequence"])
@pytest.mark.parametrize("ending", ["csv", "fits", "tex"])
def test_an_approximate_run_is_marked(fitted_quick, tmp_path, what, ending):
    path = tmp_path / f"x.{ending}"
    export(fitted_quick, path, what=what, draws=2 if what == "lists" else None)
    if ending == "tex":
        assert "APPROXIMATE" in path.read_text().split(r"\caption")[1].splitlines()[0]
    else:
        assert all("approximate" in flags for flags in read(path)["flags"])
        assert ending == "csv" or fits.getval(path, "APPROX", 1) is True


@pytest.mark.parametrize("ending", ["ecsv", "fits", "vot", "parquet"])
def test_any_text_is_an_exact_id(named, tmp_path, ending):
    export(named, tmp_path / f"m.{ending}")
    assert list(read(tmp_path / f"m.{ending}")["source_id"]) == named.catalogue.ids.tolist()


def test_text_is_no_formula_and_no_command(named, tmp_path):
    for ending in ("csv", "xlsx", "tex", "mrt"):
        export(named, tmp_path / f"m.{ending}")
    with (tmp_path / "m.csv").open(encoding="utf-8") as file:
        ids = [row["source_id"] for row in csv.DictReader(file)][: len(AWKWARD)]
    assert ids == ["'" + text for text in AWKWARD[:3]] + AWKWARD[3:]
    cells = openpyxl.load_workbook(tmp_path / "m.xlsx")["table"]["A"][1 : len(AWKWARD) + 1]
    assert [(x.value, x.data_type) for x in cells] == [(text, "s") for text in AWKWARD]
    assert r"a\_b\&c\%\textbackslash{}input\{x\} &" in (tmp_path / "m.tex").read_text("utf-8")
    assert (tmp_path / "m.mrt").read_bytes().isascii()


def test_a_workbook_keeps_long_ids(fitted, tmp_path):
    ids = 2**62 + np.arange(len(fitted.catalogue))
    export(replace(fitted, catalogue=replace(fitted.catalogue, ids=ids)), tmp_path / "m.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "m.xlsx")["table"]["A"][1:]
    assert [x.value for x in cells] == ids.astype(str).tolist()


def test_joining_a_text_file_gives_numbers_and_keeps_codes(fitted, demo_table, tmp_path):
    table = demo_table.copy()
    table["code"] = [f"{i:05d}" for i in range(len(table))]
    table.write(tmp_path / "input.csv")
    export(fitted, tmp_path / "m.fits", join=tmp_path / "input.csv", threshold=0.5)
    back, kept = read(tmp_path / "m.fits"), table[fitted.members["p_bayes"] >= 0.5]
    np.testing.assert_array_equal(floats(back["pmra"]), floats(kept["pmra"]))
    assert (back["pmra"].unit, list(back["code"])) == ("mas/yr", list(kept["code"]))


def test_join_refuses_another_table(fitted, demo_table, tmp_path):
    changed = demo_table.copy()
    changed["phot_g_mean_mag"][6] += 0.01
    for table, message in (
        (demo_table[1:], "1,449 rows"),
        (demo_table[::-1], "Row 1 .* id"),
        (changed, "Row 7 .* measurements"),
    ):
        with pytest.raises(hm.InputError, match=message):
            export(fitted, tmp_path / "m.csv", join=table)
    assert not list(tmp_path.iterdir())


def test_a_file_is_replaced_only_on_request_and_only_whole(fitted, tmp_path, monkeypatch):
    def fill_the_disk(table, path):
        path.write_text("half")
        raise OSError("No space left on device")

    path = tmp_path / "m.csv"
    path.write_text("mine")
    with pytest.raises(hm.InputError, match="--overwrite"):
        export(fitted, path)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setitem(export_formats.WRITERS, "csv", fill_the_disk)
        export(fitted, path, overwrite=True)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["mine"]
    export(fitted, path, overwrite=True)
    assert len(read(path)) == len(fitted.members)


@pytest.mark.parametrize("name", ["run/members.csv", "link.csv", "run/../run/posterior.nc"])
def test_a_runs_own_files_are_never_replaced(fitted, tmp_path, name):
    (tmp_path / "run").mkdir()
    for own in ("catalogue.npz", "members.csv", "posterior.nc"):
        (tmp_path / "run" / own).write_text("saved")
    (tmp_path / "link.csv").symlink_to("run/members.csv")
    what = "draws" if name.endswith(".nc") else "members"
    with pytest.raises(hm.InputError, match="a run's own files"):
        export(fitted, tmp_path / name, what=what, overwrite=True)
    assert (tmp_path / name).read_text() == "saved"
    export(fitted, tmp_path / "run/members.ecsv", overwrite=True)


@pytest.fixture
def archival(demo_table):
    """The fitted table, with names and units as archives and pandas leave them."""
    table = demo_table.copy()
    units = {"flux": "'electron'.s**-1", "logg": "log(cm.s**-2)", "[Fe/H]": "'dex'", "x": "beans"}
    for name in ("Unnamed: 0", "Unnamed_0", "η 1", "a" * 80, *units):
        table[name] = 1.5
        table[name].unit = u.UnrecognizedUnit(units[name]) if name in units else None
    return table


def test_any_joined_name_and_unit_goes_into_fits(fitted, archival, tmp_path):
    export(fitted, tmp_path / "m.fits", join=archival)
    back = read(tmp_path / "m.fits")
    assert len(back) == len(archival) and back["Unnamed_0"][0] == back["Unnamed_0_2"][0] == 1.5
    assert back["flux"].unit == "ct/s" and back["x"].description.endswith("in beans")


@pytest.mark.parametrize("join", [True, False])
def test_a_votable_is_valid_and_tells_its_positions(fitted, archival, tmp_path, join):
    export(fitted, path := tmp_path / "m.vot", join=archival if join else None)
    report = io.StringIO()
    assert votable.validate(str(path), report), report.getvalue()
    document = votable.parse(path)
    table = document.get_first_table()
    fields = {field.ucd: field for field in table.fields}
    for index, ucd in enumerate(("pos.eq.ra;meta.main", "pos.eq.dec;meta.main")):
        assert document.get_coosys_by_id(fields[ucd].ref).system == "ICRS"
        np.testing.assert_array_equal(table.array[fields[ucd].ID], fitted.catalogue.sky[:, index])
    assert fields["meta.id;meta.main"].name == "source_id" and "stat.probability" in fields
    assert not join or fields["stat.error;pos.parallax"].name == "parallax_error"


def test_a_machine_readable_header_meets_the_standard(fitted, archival, tmp_path):
    export(fitted, path := tmp_path / "m.mrt", join=archival, threshold=0.99)
    header = path.read_text().rpartition("-" * 80)[0]
    assert max(map(len, header.splitlines())) == 80 and "mas/yr" in header
    with warnings.catch_warnings(action="error"):
        back = read(path)
    assert {"e_p_bayes", "e_pmra", "eta_1"} <= set(back.colnames)
    assert back["flux"].unit == "ct/s" and back["logg"].unit == u.dex(u.cm / u.s**2)
    assert back["flux"].description == "flux in the input; a count is an electron"


@pytest.fixture
def quoted(fitted):
    """The shared fit, with parameters of known digits."""
    rows = {
        "n_members": (1803.8333333, 123.4),
        "mean_pmra": (19.912345678, 0.04321),
        "mean_parallax": (7.3612345, 0.00123),
        "space_velocity_u": (-42.23456, 0.0996),
        "my_own": (0.123456789, 0.0),
        "tidal_radius_pc": (30.0, 9.0),
        "halo_fraction": (0.3, 0.1),
    }
    found = {x: {"mean": m, "sd": sd, "q05": m - sd, "q95": m + sd} for x, (m, sd) in rows.items()}
    found["tidal_radius_pc"]["lower_limit"] = True
    return replace(fitted, summary=fitted.summary | {"parameters": found})


def test_a_journals_numbers_are_rounded_to_their_uncertainty(quoted, tmp_path):
    export(quoted, path := tmp_path / "p.mrt", what="parameters")
    text = " ".join(re.sub(r"(?<=0)\.(?= )", "", path.read_text()).split())
    assert "n_members 1800 120 1680 1930 " in text
    assert "mean_pmra 19.912 0.043 19.869 19.956 mas/yr" in text
    assert "mean_parallax 7.3612 0.0012 7.3600 7.3625 mas Mean parallax, as measured 0.0100" in text
    assert "space_velocity_u -42.23 0.10 -42.33 -42.13 km/s" in text
    assert "my_own 0.12346 0 " in text.replace("0.0 ", "0 ")


def test_a_printed_table_of_parameters_has_the_fields_symbols(quoted, tmp_path):
    export(quoted, path := tmp_path / "p.tex", what="parameters")
    text = " ".join(re.sub(r"[&$]", "", path.read_text()).split())
    assert r"N 1800\pm120\rlap{^{b}} 1680 to 1930 " in text
    assert r"\mu_{\alpha*} 19.912\pm0.043 19.869 to 19.956 mas/yr" in text
    assert r"\varpi 7.3612\pm0.0012 0.0100 7.3600 to 7.3625 mas" in text
    assert r"U -42.23\pm0.10 -42.33 to -42.13 km/s" in text
    assert r"r_{\rm t} >21.0\rlap{^{a}} pc" in text and r"my\_own 0.12346 \\" in text


@pytest.mark.parametrize("ending", ["mrt", "tex"])
def test_a_journals_table_has_nuisance_parameters_only_on_request(quoted, tmp_path, ending):
    for asked in (False, True):
        export(quoted, path := tmp_path / f"{asked}.{ending}", what="parameters", nuisance=asked)
        assert ("halo" in path.read_text()) == asked


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_stays_on_the_page(named, tmp_path):
    ids = named.catalogue.ids.astype("U80")
    ids[8:12] = "η Tau", "Žďár Ωμέγα ς ±5°", "昴 ☃", "W" * 80
    named = replace(named, catalogue=replace(named.catalogue, ids=ids))
    export(named, tmp_path / "a.tex")
    export(named, tmp_path / "b.tex", what="parameters")
    body = r"\documentclass{article}\begin{document}\input{a}\input{b}\end{document}"
    (tmp_path / "paper.tex").write_text(body)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert not re.findall("Overfull.*|Float too large.*", done.stdout)


def test_latex_is_ascii_and_breaks_into_pages(named, tmp_path):
    named.catalogue.ids[8] = "η Tau"
    export(named, path := tmp_path / "m.tex")
    text = path.read_text(encoding="ascii")
    assert r"$\eta$ Tau" in text and r"\'{e}" in text
    assert max(map(len, latex_tables(text))) < 50


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("m.txt", {}, "no known ending"),
        ("m.csv", {"columns": "paralax"}, "Did you mean 'parallax'"),
        ("m.csv", {"what": "member"}, "Did you mean 'members'"),
        ("m.csv", {"what": "draws"}, "NetCDF"),
        ("m.csv", {"threshold": 50}, "from 0 to 1"),
        ("m.csv", {"column": "p"}, "p_bayes"),
        ("m.csv", {"what": "parameters", "threshold": 0.5}, "applies to members and draws"),
    ],
)
def test_a_wrong_request_is_named(fitted, tmp_path, name, options, message):
    with pytest.raises(hm.InputError, match=message):
        export(fitted, tmp_path / name, **options)


def test_exported_draws_are_the_posteriors(fitted, tmp_path):
    export(fitted, tmp_path / "d.nc", what="draws", threshold=0.5, draws=40)
    back = xr.load_dataset(tmp_path / "d.nc", engine="h5netcdf")
    expected = fitted.membership_draws(fitted.members["p_bayes"] >= 0.5).sel(draw=back.draw)
    assert back.sizes["chain"] * back.sizes["draw"] == 40
    xr.testing.assert_allclose(back["p_member"], expected)
    opened = az.from_netcdf(tmp_path / "d.nc").posterior["p_member"]
    xr.testing.assert_allclose(opened, expected)
    assert (back.attrs["approximate"], back.attrs["random_seed"]) == (0, 0)


def test_sources_are_listed_as_often_as_they_are_probable(fitted):
    lists = member_lists(fitted, 400, random_seed=3)
    p = np.nan_to_num(fitted.probabilities["p_bayes"])
    share = np.bincount(lists["row_index"], minlength=len(p)) / 400
    assert (np.abs(share - p) < 4.5 * np.sqrt(p * (1 - p) / 400) + 0.01).all()
    assert (lists["source_id"] == fitted.catalogue.ids[lists["row_index"]]).all()
    sizes = np.bincount(lists["list_number"])[1:]
    assert sizes.std() == pytest.approx(fitted.summary["parameters"]["n_members"]["sd"], rel=0.25)
    assert (
        member_lists(fitted, 5, random_seed=1).pformat()
        == member_lists(fitted, 5, random_seed=1).pformat()
    )
    assert (
        member_lists(fitted, 5, random_seed=1).pformat()
        != member_lists(fitted, 5, random_seed=2).pformat()
    )
