import json
import subprocess
import sys

import pytest

from hiermember._catalogue.describe import describe
from hiermember._catalogue.read import read_catalogue
from hiermember._catalogue.settings import ColumnSettings
from hiermember._cli.tables import show


def test_json_tells_what_was_understood_assumed_and_ignored(stars, capsys):
    show(describe(stars.assign(teff=1.0)), as_json=True)
    description = json.loads(capsys.readouterr().out)
    assert description["rows"] == 400
    pmra = description["quantities"]["pmra"]
    assert (pmra["column"], pmra["error_column"], pmra["measured"]) == ("pmra", "pmra_error", 400)
    assert pmra["median"] == pytest.approx(stars.pmra.median())
    assert description["understood"]["id"] == "source_id"
    assert description["ignored"] == ["teff"]
    assert "G has no errors" in description["assumed"][0]


@pytest.mark.parametrize("kept", [["parallax", "bp_rp"], ["source_id"]])
def test_a_table_that_cannot_be_fitted_is_still_described(stars, kept):
    assert describe(stars[kept])["lacking"] == ["pmra", "pmdec", "a magnitude"]


def test_a_columns_name_stays_text(stars, capsys):
    name = "[/b]<script>"
    stars, columns = stars.assign(**{name: 12.0}), ColumnSettings(quantities={"J": name})
    show(describe(stars, columns), as_json=False)
    assert name in capsys.readouterr().out
    assert "<script>" not in read_catalogue(stars, columns)._repr_html_()


def test_a_catalogue_prints_on_one_line(stars):
    expected = "<Catalogue of 400 sources: pmra, pmdec, parallax, G, BP-RP>"
    assert repr(read_catalogue(stars)) == expected


def test_inspecting_loads_no_fitting_library():
    code = (
        "import sys, hiermember._catalogue.describe, hiermember._cli.tables;"
        "sys.exit(bool({'pymc', 'numba', 'sklearn'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
