import numpy as np
import pytest
from astropy.table import Table

from hiermember._catalogue.catalogue import Flag, flag_names
from hiermember._catalogue.read import iter_catalogue, read_catalogue
from hiermember._catalogue.settings import ColumnSettings
from hiermember._errors import InputError


@pytest.mark.parametrize(
    ("cells", "kept", "flag"),
    [
        *((f"{gap},0.1,", False, "") for gap in ("", "null", "--", "NaN", 99, 99.999, -9999.99)),
        *((f"{value},0.1,", False, "bad_value") for value in ("inf", "<17.2", "faint", 1e30, 0)),
        *((f"15,{error},", False, "bad_error") for error in (-0.1, 8.888, "inf")),
        ("15,0,", True, "assumed_error"),
        ("15,,", False, "upper_limit"),
        ("15,0.1,AUA", False, "upper_limit"),
        ("15,0.1,UAU", True, ""),
    ],
)
def test_a_bad_cell_costs_one_measurement_and_sets_a_flag(read, cells, kept, flag):
    catalogue = read(f"pmra,pmdec,Vmag,Hmag,e_Hmag,Qflg\n1,2,9,8,0.1,AAA\n1,2,9,{cells}\n")
    assert catalogue.data.measured.tolist() == [[True] * 4, [True, True, True, kept]]
    assert flag_names(catalogue.flags).tolist() == ["", flag]
    assert np.isfinite(catalogue.data.variance).all() and (catalogue.data.variance > 0).all()


def test_a_fast_star_is_not_taken_for_a_gap(read):
    catalogue = read("pmra,pmdec,Vmag\n99.9,3,9\n99.9,99.9,9\n-999,-999,\n1,2,9\n")
    assert catalogue.data.measured[:, 0].tolist() == [True, False, False, True]
    assert flag_names(catalogue.flags)[2] == "no_astrometry|no_photometry"


def test_gaps_are_known_in_single_precision(stars):
    stars = stars.assign(Jmag=np.float32(12))
    stars.loc[0, "Jmag"] = np.float32(99.999)
    catalogue = read_catalogue(stars)
    assert not catalogue.data.measured[0, catalogue.names.index("J")] and not catalogue.flags.any()


def test_covariances_are_positive_definite_whatever_the_correlations(stars):
    names = ["pmra_pmdec_corr", "parallax_pmra_corr", "parallax_pmdec_corr"]
    stars[names] = np.random.default_rng(1).uniform(-1.2, 1.2, (len(stars), 3))
    stars.loc[:2, names] = [[0.5, -0.2, 0.1], [1, 0, 0], [np.inf, np.nan, 0]]
    catalogue = read_catalogue(stars)
    covariance = catalogue.data.dense()
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert catalogue.flags[:3].tolist() == [0, Flag.BAD_CORRELATION, Flag.BAD_CORRELATION]
    expected = -0.2 * stars.parallax_error[0] * stars.pmra_error[0]
    assert covariance[0, 2, 0] == pytest.approx(expected)


def test_long_ids_stay_exact_beside_a_blank_one(read):
    text = "source_id,pmra,pmdec,Vmag\n4611686018427387905,1,2,9\n"
    assert read(text).ids.tolist() == [4611686018427387905]
    assert read(text + ",1,2,9\n").ids.tolist() == ["4611686018427387905", ""]


@pytest.mark.parametrize(("last", "doubt"), [("1", "repeated in 1 row"), ("Total", "last row")])
def test_a_doubtful_row_is_kept_with_a_warning(read, last, doubt):
    catalogue = read(f"id,pmra,pmdec,Vmag\n1,1,2,9\n{last},1,2,9\n")
    assert len(catalogue) == 2 and doubt in catalogue.warnings[0]


def test_errors_in_hundredths_of_a_magnitude_are_noticed(stars):
    assert "hundredths" in read_catalogue(stars.assign(Vmag=12.0, e_Vmag=4)).warnings[0]


def test_reading_leaves_the_callers_table_alone(stars):
    stars.loc[0, "bp_rp"] = 99
    before = stars.copy()
    read_catalogue(stars, ColumnSettings(scales={"pmra": 2, "pmra_error": 2}))
    assert stars.equals(before)


def test_checksum_follows_the_numbers(stars):
    checksums = [read_catalogue(x).checksum for x in (stars, stars.copy(), stars.assign(pmra=1))]
    assert checksums[0] == checksums[1] != checksums[2]


@pytest.mark.parametrize("suffix", ["csv.gz", "parquet", "fits"])
@pytest.mark.parametrize("with_ids", [True, False])
def test_chunks_hold_the_numbers_of_a_whole_read(stars, tmp_path, monkeypatch, suffix, with_ids):
    for batch in (
        "files.source.BATCH_ROWS",
        "files.formats.BATCH_ROWS",
        "files.rows.BATCH_ROWS",
    ):
        monkeypatch.setattr(f"hiermember._catalogue.{batch}", 70)
    stars["source_id"] = [*map(str, stars.source_id[:-1]), "odd one"]
    stars.loc[300:, "Jmag"] = 12.0
    stars = stars.drop(columns=["pmra_error"] if with_ids else ["source_id"])
    path = tmp_path / f"table.{suffix}"
    stars.to_csv(path) if suffix == "csv.gz" else Table.from_pandas(stars).write(path)
    whole, chunks = read_catalogue(path), list(iter_catalogue(path, rows=150))
    assert [len(chunk) for chunk in chunks] == [150, 150, 100]
    assert {chunk.names for chunk in chunks} == {whole.names}
    for part in (lambda x: x.ids, lambda x: x.data.values, lambda x: x.data.variance):
        np.testing.assert_array_equal(np.concatenate([*map(part, chunks)]), part(whole))


def test_an_empty_band_is_streamed_if_it_is_asked_for(stars):
    stars["Jmag"] = np.nan
    assert "J" in next(iter_catalogue(stars, ColumnSettings(bands=("G", "J")))).names
    with pytest.raises(InputError, match="No column was found for 'H'"):
        next(iter_catalogue(stars, ColumnSettings(bands=("G", "H"))))


ASTROMETRY = ["pmra", "pmdec", "parallax"]


@pytest.mark.parametrize(("filler", "rows"), [(0, 1), (0, 20), (-1, 6), ((1.2345, -2.5, 0.77), 20)])
@pytest.mark.parametrize("errors", [True, False])
def test_filled_in_astrometry_is_a_gap(stars, filler, rows, errors):
    stars.loc[400 - rows :, ASTROMETRY] = filler
    catalogue = read_catalogue(stars if errors else stars.filter(regex="(?<!_error)$"))
    assert flag_names(catalogue.flags).tolist() == [""] * (400 - rows) + ["no_astrometry"] * rows
    assert f"In {rows} row" in catalogue.notes[0]


def test_coarse_measurements_may_repeat(stars):
    stars = stars.drop(columns="parallax").assign(pmra=stars.pmra // 3, pmdec=stars.pmdec // 3)
    stars.loc[:59, ["pmra", "pmdec"]] = 7, -15
    assert ((stars.pmra == 0) & (stars.pmdec == 0)).sum() > 5
    assert not read_catalogue(stars).flags.any()


def test_every_chunk_knows_the_filler(stars, monkeypatch):
    monkeypatch.setattr("hiermember._catalogue.files.source.BATCH_ROWS", 70)
    monkeypatch.setattr("hiermember._catalogue.columns.gaps._SAMPLE", 128)
    stars.loc[::9, ASTROMETRY] = -1
    flags = np.concatenate([chunk.flags for chunk in iter_catalogue(stars, rows=20)])
    assert np.flatnonzero(flags).tolist() == list(range(0, 400, 9))


@pytest.mark.parametrize(("other", "expected"), [("NB", "NA"), ("12", "")])
def test_na_is_an_id_among_names_and_a_gap_among_numbers(read, other, expected):
    assert read(f"id,pmra,pmdec,Vmag\nNA,1,2,9\n{other},1,2,9\n").ids.tolist() == [expected, other]
