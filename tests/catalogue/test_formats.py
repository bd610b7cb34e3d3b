import gzip

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table

from hiermember._catalogue import limits
from hiermember._catalogue.files import delimited, formats, text
from hiermember._catalogue.files.text import read_text
from hiermember._catalogue.read import read_catalogue
from hiermember._catalogue.settings import ColumnSettings
from hiermember._errors import InputError

RULE = "-" * 80
BYTES = f"""Byte-by-byte Description of file: stars.dat
{RULE}
   Bytes Format Units     Label  Explanations
{RULE}
   1-  2 I2     h         RAh    Hours
   4-  5 I2     min       RAm    Minutes
   7- 10 F4.1   s         RAs    Seconds
      12 A1     ---       DE-    Sign
  13- 14 I2     deg       DEd    Degrees
  16- 17 I2     arcmin    DEm    Minutes
  19- 20 I2     arcsec    DEs    Seconds
  22- 26 F5.3   arcsec/yr pmRA   Motion
  28- 31 F4.1   mas/yr    pmDE   Motion
  33- 36 F4.1   mag       Vmag   ? Magnitude
{RULE}
"""
FIXED_WIDTH = "03 30 00.0 -00 30 00 0.020  4.0 12.5\n03 30 00.0 +10 00 00 0.001 -2.0     \n"


@pytest.fixture(params=["small", "large"])
def either_parser(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "_LARGE", 0)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "kind", ["fits", "votable", "parquet", "ascii.ecsv", "ascii.ipac", "ascii.commented_header"]
)
def test_format_is_told_by_contents_and_keeps_gaps(stars, tmp_path, assert_same, kind, packed):
    stars.loc[3, "pmra"] = np.nan
    path = tmp_path / "table"
    Table.from_pandas(stars).write(path, format=kind)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read_catalogue(path), read_catalogue(stars))


@pytest.mark.parametrize(
    ("options", "above", "encoding"),
    [
        ({}, "", "utf-8-sig"),
        ({"sep": "\t"}, "", "utf-16"),
        ({"lineterminator": "\r\n"}, "", "utf-16-le"),
        ({"sep": ";", "decimal": ","}, "Plejaden, März\n\n", "cp1252"),
        ({"sep": " ", "na_rep": "--"}, '# a "comment\n', "utf-8"),
        ({"quoting": 1, "na_rep": "null"}, "ra and dec of stars,,,\n\n\n", "utf-8"),
    ],
)
def test_text_dialects_give_the_same_numbers(
    stars, tmp_path, assert_same, either_parser, options, above, encoding
):
    stars.loc[0, "parallax"] = np.nan
    path = tmp_path / "table.txt"
    path.write_bytes((above + stars.to_csv(index=False, **options) + "\n").encode(encoding))
    assert_same(read_catalogue(path), read_catalogue(stars))


def test_blank_rows_are_no_sources_but_rows_without_measurements_are(read, either_parser):
    assert read("id,pmra,pmdec,Vmag\n#1,1,2,9\n\n,,,\n# end\n#2,,,\n").ids.tolist() == ["#1", "#2"]


def test_a_line_with_too_many_cells_is_refused(read, either_parser):
    with pytest.raises(InputError, match="5 cells, and its header has 4"):
        read("id,pmra,pmdec,Vmag\n1,1,2,9\n2,1,5,2,9\n")


def test_a_short_line_is_refused_between_spaces_and_doubted_between_commas(read):
    text = "id,pmra,pmdec,Vmag\n1,1,2,9\n2,1,9\n"
    assert "Line 3" in read(text).warnings[0]
    with pytest.raises(InputError, match="Line 3"):
        read(text.replace(",", " "))


def test_vizier_tsv_gives_units_and_several_tables(read):
    text = (
        "#\n#   VizieR Astronomical Server\n#Table\tclusters:\nName\tAge\n \tyr\n----\t---\nA\t1\n"
        "\n#Table\tstars:\npmRA\tpmDE\tVmag\narcsec/yr\tmas/yr\tmag\n---\t---\t---\n0.02\t 3\t 9\n"
    )
    assert read(text).data.values.tolist() == [[20, 3, 9]]


@pytest.mark.parametrize("readme", [False, True])
def test_cds_table_is_read_with_its_description(tmp_path, readme):
    path = tmp_path / "stars.dat"
    path.write_text(FIXED_WIDTH if readme else BYTES + FIXED_WIDTH)
    if readme:
        (tmp_path / "ReadMe").write_text(BYTES)
    catalogue = read_catalogue(path)
    np.testing.assert_allclose(catalogue.data.values, [[20, 4, 12.5], [1, -2, np.nan]])
    np.testing.assert_allclose(catalogue.sky, [[52.5, -0.5], [52.5, 10]])


def test_ecsv_may_hold_null(read):
    types = "".join(f"# - {{name: {x}, datatype: float64}}\n" for x in ("pmra", "pmdec", "Gmag"))
    text = f"# %ECSV 1.0\n# ---\n# delimiter: ','\n# datatype:\n{types}pmra,pmdec,Gmag\n"
    catalogue = read(text + "null,null,20\n1,2,19\n")
    assert catalogue.data.measured.sum(axis=0).tolist() == [1, 1, 2]


def test_a_blank_in_a_fits_ascii_table_is_not_zero(tmp_path):
    values = {"pmRA": [1.5, 77.5], "pmDE": [2.5, 3.5], "Vmag": [9.5, 8.5]}
    path = tmp_path / "table.fits"
    columns = [fits.Column(name, "F6.1", array=x) for name, x in values.items()]
    fits.TableHDU.from_columns(columns).writeto(path)
    path.write_bytes(path.read_bytes().replace(b"77.5", b"    "))
    assert read_catalogue(path).data.measured[:, 0].tolist() == [True, False]


def test_the_hdu_that_can_be_fitted_is_read_unless_another_is_named(stars, tmp_path):
    tables = {"LOG": stars[["ra"]], "ALL": stars, "FEW": stars[:5]}
    hdus = [fits.BinTableHDU(Table.from_pandas(x), name=name) for name, x in tables.items()]
    path = tmp_path / "several.fits"
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    assert len(first := read_catalogue(path)) == 400
    assert "3 FEW" in first.warnings[0]
    assert len(read_catalogue(path, ColumnSettings(table="few"))) == 5
    with pytest.raises(InputError, match="no table 4"):
        read_catalogue(path, ColumnSettings(table=4))


def test_workbook_is_read_below_its_title(stars, tmp_path, assert_same):
    stars = stars[:20].astype({"source_id": str})
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame(["About these data"]).to_excel(book, sheet_name="Notes", index=False)
        stars.to_excel(book, sheet_name="Stars", index=False, startrow=2)
    assert_same(read_catalogue(path), read_catalogue(stars))


@pytest.mark.parametrize("kind", [None, "parquet", "ascii.ecsv"])
def test_masks_and_units_of_a_table_are_kept(tmp_path, kind):
    table = Table({"pmra": MaskedColumn([0.02, 0], mask=[0, 1], unit="arcsec/yr")})
    table["pmdec"], table["Vmag"] = [1, 2], [9, 10] * u.mag
    source = QTable(table)
    if kind:
        table.write(source := tmp_path / "table", format=kind)
    np.testing.assert_allclose(read_catalogue(source).data.values[:, 0], [20, np.nan])


def test_a_skycoord_column_gives_positions():
    table = Table({"pmra": [1], "pmdec": [2], "Vmag": [9], "c": SkyCoord([1], [2], unit="deg")})
    assert read_catalogue(table).sky.tolist() == [[1, 2]]


def test_a_named_index_gives_ids(stars, assert_same):
    assert_same(read_catalogue(stars.set_index("source_id")), read_catalogue(stars))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"", "holds no table"),
        (b"pmra,pmdec,Gmag\n", "no rows"),
        (gzip.compress(b"pmra,pmdec,Gmag\n" + b"1,2,3\n" * 99, mtime=0)[:-9], "cannot be read"),
        (b"PAR1 and no more", "cannot be read"),
        (b"<html><body>Query failed</body></html>", "cannot be read"),
    ],
)
def test_a_damaged_file_gets_one_message(tmp_path, contents, message):
    (path := tmp_path / "table").write_bytes(contents)
    with pytest.raises(InputError, match=message):
        read_catalogue(path)


def test_a_missing_file_gets_the_nearest_name(tmp_path):
    (tmp_path / "stars.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'stars\.csv'"):
        read_catalogue(tmp_path / "star.csv")


@pytest.mark.parametrize(("module", "limit"), [(formats, "MAX_TEXT_BYTES"), (limits, "MAX_ROWS")])
def test_a_table_past_a_limit_is_refused(stars, tmp_path, monkeypatch, module, limit):
    stars.to_csv(path := tmp_path / "table.csv.gz")
    monkeypatch.setattr(module, limit, 100)
    with pytest.raises(InputError, match="the limit"):
        read_catalogue(path)


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "csv.zip"])
@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("MAX_ROWS", 20_000, "the limit"), ("_memory", lambda: 2e6, "its about 2.,000 rows need")],
)
def test_a_text_that_is_too_long_is_refused_by_its_beginning(
    tmp_path, monkeypatch, suffix, limit, value, message
):
    numbers = np.random.default_rng(0).normal(size=(25_000, 8)).round(4)
    pd.DataFrame(numbers).to_csv(path := tmp_path / f"table.{suffix}")
    monkeypatch.setattr(text, "_BLOCK", 2**16)
    monkeypatch.setattr(text, "_SAMPLED", 2**18)
    text.check_length(path)
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.delattr(text, "detect_encoding")  # which reads it all
    with pytest.raises(InputError, match=message):
        read_catalogue(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_is_decoded_whatever_wrote_it(tmp_path, encoding):
    (path := tmp_path / "model.toml").write_bytes("# Pléiades\r\nsky = true\r\n".encode(encoding))
    assert read_text(path) == "# Pléiades\nsky = true\n"
