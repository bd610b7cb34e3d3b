import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import hiermember as hm
from hiermember._catalogue.chances import chance_of
from hiermember._catalogue.read import read_catalogue
from hiermember._fit.job import prepare
from hiermember._settings import load_settings

CENTRE = np.array([10.0, 0.0])
BY_MAGNITUDE, BY_RADIUS = [1, 0.75, 0.5], [1, 0.7, 0.6]


@pytest.fixture
def chances(stars, tmp_path):
    """What a file gives at G = 5, 15 and 25, and 0, 1 and 5 degrees from the centre."""
    catalogue = read_catalogue(stars)

    def chances(text, warnings=None):
        if isinstance(text, str):
            (tmp_path / "chances.csv").write_text(text)
        path = tmp_path / "chances.csv" if isinstance(text, str) else text
        places = np.full(3, 10.0), np.array([0.0, 1, 5])
        return chance_of(path, catalogue, [], warnings)(np.array([5, 15, 25]), *places, CENTRE)

    return chances


@pytest.mark.parametrize(
    "text",
    [
        "G,chance\n10,1\n20,0.5\n",
        "G;chance\r\n20;0,5\r\n10;1\r\n",
        "10 1\n20 0.5  # the faint end\n",
        "# G completeness\n10 1\n20 0.5\n",
        "G,Anteil\n10,1\n20,0.5\n",
        "G,S(G)\n10,1\n20,0.5\n",
        "G,dG,completeness\n10,1,1\n20,1,0.5\n",
        'G,completeness\n"(9, 11]",1\n"(19, 21]",0.5\n',
        "G,completeness\n9-11,1\n19-21,0.5\n",
        "# Completeness in G, from a survey in V\nmag,completeness\n10,1\n20,0.5\n",
        "completeness,phot_g_mean_mag\n1,10\n0.5,20\n",
        "mag_lo,mag_hi,completeness\n9,11,1\n19.5,20.5,0.5\n",
        "fraction,Gmax,Gmin\n1,11,9\n0.5,21,19\n",
        "bin_start,bin_end,p\n9,11,1\n19,21,0.5\n",
        "mag_lo,completeness\n5,1\n15,0.5\n",
        "G,completeness,error\n10,1,0.01\n20,0.5,0.01\n",
        "Gmag,e_compl,compl,n_stars\n10,0.1,1,50\n20,0.2,0.5,70\n",
        "g,completeness_lo,completeness,completeness_hi\n10,0.9,1,1\n20,0.4,0.5,0.6\n",
        "BP,G,completeness_BP,completeness_G\n11,10,0.9,1\n21,20,0.1,0.5\n",
        ",G,completeness\n0,10,1\n1,20,0.5\n",
        "G (mag),completeness (%)\n10,100\n20,50\n",
        "G,completeness\nmag,%\n10,100\n20,50\n",
        "G,completeness\n10,100%\n20,50%\n",
    ],
)
def test_chances_by_magnitude_are_read_by_their_headings(chances, text):
    assert chances(text, warnings := []) == pytest.approx(BY_MAGNITUDE)
    assert not warnings


@pytest.mark.parametrize(
    ("header", "far"),
    [
        ("# by radius", 2),
        ("G radius completeness", 2),
        ("mag r chance", 2),
        ("G radius (arcmin) completeness", 120),
        ("# G r [arcmin] completeness", 120),
        ("# G, distance in arcmin, share kept", 120),
        ("G r_arcmin completeness", 120),
        ("G r_amin completeness", 120),
        ("G radius(min) completeness", 120),
        ("G radius″ completeness", 7200),
        ("G radius_rad completeness", np.radians(2)),
        ("# radii in arcmin\nG radius completeness", 120),
        ("Gmag separation_arcsec probability", 7200),
        ("G R completeness\nmag arcmin --", 120),
    ],
)
def test_a_radius_is_read_in_its_unit(chances, header, far):
    rows = f"\n10 0 1\n20 0 0.2\n10 {far} 1\n20 {far} 0.6\n"
    assert chances(header + rows, warnings := []) == pytest.approx(BY_RADIUS)
    assert not warnings


@pytest.mark.parametrize("inner", ["r_in (arcmin)", "r_in"])
def test_a_ring_stands_for_its_middle(chances, inner):
    rows = "10,0,0,1\n20,0,0,0.2\n10,60,180,1\n20,60,180,0.6\n"
    assert chances(f"G,{inner},r_out (arcmin),completeness\n{rows}") == pytest.approx(BY_RADIUS)


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "vot"])
def test_any_format_of_a_catalogue_serves_in_any_order(chances, tmp_path, suffix):
    columns = {"completeness": [1, 0.2, 1, 0.6], "r": [0.0, 0, 120, 120], "G": [10.0, 20, 10, 20]}
    path = tmp_path / f"chances.{suffix}"
    Table(columns, units={"r": "arcmin"}).write(path, format="votable" if suffix == "vot" else None)
    assert chances(path) == pytest.approx(BY_RADIUS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("V,completeness\n10,1\n20,0.5\n", "of the band V, and this catalogue's .* by G"),
        ("RPmag,completeness\n10,1\n20,0.5\n", "of the band RP"),
        ("mag,completeness_BP\n10,1\n20,0.5\n", "of the band BP"),
        ("9,11,1\n19,21,0.5\n", "no telling which"),
        ("10,1,0.01\n20,0.5,0.02\n", "no telling which"),
        ("G,completeness\n10,100\n20,50\n", "percentages needs %"),
        ("G,completeness\n10,1\n15,\n20,0.5\n", "Row 2 of its completeness"),
        ("G,radius (pc),completeness\n10,0,1\n10,3,0.5\n", "is in parsecs"),
        ("G,r/r_core,completeness\n10,0,1\n10,3,0.5\n", "own radii"),
        ("G,log_r,completeness\n10,0,1\n10,1,0.5\n", "a logarithm"),
        ("F814W,completeness\n10,1\n20,0.5\n", "another band"),
        ("g_sdss,completeness\n10,1\n20,0.5\n", "of the band g"),
        ("# band: V\nmag,completeness\n10,1\n20,0.5\n", "its band is V"),
        ("band,mag,completeness\nV,10,1\nV,20,0.5\n", "its band is V"),
        ("M_G,completeness\n2,1\n12,0.5\n", "no apparent magnitude"),
        ("G,fraction_missing\n10,0\n20,0.5\n", "no chance of being in the table"),
        ("10,1,0.01\n12,1,0.01\n18,0.5,0.02\n20,0.5,0.02\n", "no telling which"),
        ("G,completeness\n#DIV/0!,1\n15,0.8\n20,0.5\n", "Row 1 of its G"),
        ("G,bp_rp,completeness\n10,0,1\n10,1,0.5\n", "two chances for one magnitude"),
        ("G,completeness,fraction\n10,1,1\n20,0.5,0.4\n", "More than one column"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(chances, text, message):
    with pytest.raises(hm.InputError, match=message):
        chances(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("G,radius,completeness\n10,0,1\n10,30,0.5\n", "If they are not degrees"),
        ("mag,completeness\n-2,1\n8,0.5\n", "Give apparent magnitudes"),
        ("G,x,completeness\n10,0,1\n10,1,0.5\n", "taken for the radius"),
        ("Helligkeit,Anteil\n10,1\n20,0.5\n", "taken for the apparent magnitude in G"),
    ],
)
def test_a_doubtful_table_gets_a_warning(chances, text, message):
    chances(text, warnings := [])
    assert message in warnings[0]


@pytest.mark.parametrize(("least", "warned"), [(0.001, True), (0.01, False)])
def test_chances_that_the_fit_raises_get_a_warning(stars, tmp_path, least, warned):
    path = tmp_path / "chances.csv"
    pd.DataFrame({"G": [10, 19], "chance": [1, least]}).to_csv(path)
    job = prepare(stars, None, load_settings(selection=str(path)))
    assert any("falls to 0.001" in text for text in job.warnings) == warned
