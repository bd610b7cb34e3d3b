import warnings

import numpy as np
import pytest
from astropy.table import Table
from pyarrow import parquet

import hiermember as hm
from hiermember._scale import scoring as applying
from hiermember._scale.scoring import apply

ROWS = 300


@pytest.fixture
def part(demo_table):
    return demo_table[:ROWS].copy()


def scores(run, table, folder, **options):
    apply(run, table, folder / "scores.parquet", overwrite=True, progress=False, **options)
    return parquet.read_table(folder / "scores.parquet").to_pandas()


def assert_as_fitted(found, fitted):
    for name in fitted.probabilities.keys() - {"population"}:
        values = fitted.probabilities[name]
        np.testing.assert_allclose(found[name], values[:ROWS], atol=1e-6, err_msg=name)
    assert found["population"].fillna("").tolist() == fitted.members["population"][:ROWS].tolist()
    assert found["is_seed"].astype(str).tolist() == fitted.seeds[:ROWS].astype(str).tolist()


def test_the_fitted_table_gives_members_csv_again(fitted, demo_table, tmp_path, no_report):
    fitted.save(tmp_path / "run")
    rows = apply(tmp_path / "run", demo_table, tmp_path / "again.csv", progress=False)
    assert rows == len(demo_table)
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "run/members.csv").read_bytes()


@pytest.mark.parametrize("ending", ["parquet", "fits", "csv"])
def test_a_file_in_chunks_gets_the_fits_numbers(fitted, part, tmp_path, monkeypatch, ending):
    monkeypatch.setattr(applying, "_CHUNK", 128)
    part.meta.clear()
    part.write(tmp_path / f"new.{ending}")
    apply(fitted, tmp_path / f"new.{ending}", tmp_path / "scores.csv", progress=False)
    found = Table.read(tmp_path / "scores.csv").to_pandas()
    assert list(found) == fitted.members.colnames
    assert found["source_id"].tolist() == part["source_id"].tolist()
    assert_as_fitted(found, fitted)


def test_other_names_and_units_give_the_same_numbers(fitted, part, tmp_path):
    part.rename_columns(["pmra", "pmra_error", "phot_g_mean_mag"], ["pmRA", "e_pmRA", "Gmag"])
    part.rename_column("phot_g_mean_mag_error", "e_Gmag")
    part["parallax"] = part["parallax"].to("arcsec")
    part.rename_columns(["pmdec", "source_id"], ["mu_y", "_"])
    with pytest.raises(hm.InputError, match="lacks pmdec"):
        scores(fitted, part, tmp_path)
    found = scores(fitted, part, tmp_path, columns={"quantities": {"pmdec": "mu_y"}})
    assert found["row"].tolist() == list(range(1, ROWS + 1))
    assert_as_fitted(found, fitted)


def test_what_the_table_lacks_is_a_gap_and_a_warning(fitted, part, tmp_path):
    gone = ["parallax", "bp_rp", "ra", "dec"]
    blank = part.copy()
    for name in gone:
        blank[name] = np.nan
    part.remove_columns([name for name in part.colnames if name in gone or "parallax" in name])
    with pytest.warns(hm.FitWarning, match="parallax, BP-RP, positions, which the table"):
        found = scores(fitted, part, tmp_path)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(found["p_bayes"], scores(fitted, blank, tmp_path)["p_bayes"])
    assert np.mean((found["p_bayes"] > 0.5) == part["true_member"]) > 0.95


def test_errors_that_only_the_fit_had_are_missed_aloud(fitted, part, tmp_path):
    part.rename_column("phot_g_mean_mag_error", "scatter")
    with pytest.warns(hm.FitWarning, match="errors of G"):
        scores(fitted, part, tmp_path)


def test_a_fitted_colour_is_formed_from_its_bands(fitted, part, tmp_path):
    part["RPmag"] = part["phot_g_mean_mag"] - 0.7
    part["BPmag"] = part["RPmag"] + part["bp_rp"]
    part["e_BPmag"] = part["e_RPmag"] = part["bp_rp_error"] / 2**0.5
    part.remove_columns(["bp_rp", "bp_rp_error"])
    assert_as_fitted(scores(fitted, part, tmp_path), fitted)


def test_an_approximate_run_marks_its_scores(fitted_quick, part, tmp_path):
    with pytest.warns(hm.FitWarning, match="approximate"):
        assert scores(fitted_quick, part, tmp_path)["flags"].str.contains("approximate").all()


def test_a_refusal_leaves_files_as_they_were(fitted, part, tmp_path):
    path = tmp_path / "new.csv"
    part["pmra", "pmdec", "ra"].write(path)
    before = path.read_bytes()
    for out, message in (("new.csv", "itself"), ("x.fits", ".csv or"), ("x.csv", "none of them")):
        with pytest.raises(hm.InputError, match=message):
            apply(fitted, path, tmp_path / out, overwrite=True, progress=False)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [before]
