from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from hiermember._catalogue.catalogue import flag_names
from hiermember._catalogue.checks import check_job
from hiermember._catalogue.read import read_catalogue, resolved_columns
from hiermember._catalogue.settings import ColumnSettings
from hiermember._errors import InputError


def one_row(header):
    """A table of ones under the given names, after those of the proper motion."""
    names = ["pmra", "pmdec", *header.split()]
    return pd.DataFrame(np.ones((1, len(names))), columns=names)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("gmag Gmag e_Gmag GMAG", {"g": None, "G": "e_Gmag"}),
        ("gmag e_gmag bp-rp", {"G": "e_gmag", "BP-RP": None}),
        ("gmag rmag", {"g": None, "r": None}),
        ("PHOT_G_MEAN_MAG BP_RP", {"G": None, "BP-RP": None}),
        ("Gmag BP-RP E(BP/RP) E_BP_RP_ E_BP-RP", {"G": None, "BP-RP": None}),
        ("Gmag E_Gmag BP-RP E_BP-RP", {"G": "E_Gmag", "BP-RP": "E_BP-RP"}),
        ("G g_rp e_g_rp", {"G": None, "G-RP": "e_g_rp"}),
        ("G G_BP G_RP", {"BP": None, "G": None, "RP": None}),
        ("Ks e_Ks i_sdss e_i_sdss Y e_Y", {"i": "e_i_sdss", "Y": "e_Y", "K": "e_Ks"}),
        ("ks_m ks_msigcom", {"K": "ks_msigcom"}),
        ("j_m j_msigcom w1mpro w1sigmpro", {"J": "j_msigcom", "W1": "w1sigmpro"}),
        ("yMeanPSFMag yMeanPSFMagErr", {"y": "yMeanPSFMagErr"}),
        ("g_mean_psf_mag g_mean_psf_mag_error Gmag", {"g": "g_mean_psf_mag_error", "G": None}),
        ("psfMag_u psfMagErr_u", {"u": "psfMagErr_u"}),
        ("Jmag H B U e_U V e_V W e_W l b", {"J": None}),
        ("bp_rp bp_g g_rp RPmag BPmag Gmag", {"BP": None, "G": None, "RP": None}),
        ("bp_g g_rp bp_rp Gmag", {"G": None, "BP-RP": None, "G-RP": None}),
        ("Vmag B-V J-K Ksmag", {"V": None, "K": None, "J-K": None, "B-V": None}),
    ],
)
def test_photometry_is_recognised_once_and_in_order(header, expected):
    photometry = read_catalogue(one_row(header)).photometry
    assert [(q.name, q.error_column) for q in photometry] == list(expected.items())


@pytest.mark.parametrize("header", ["Jmag j_m", "Jmag Jmag"])
def test_ambiguity_names_the_candidates_and_a_mapping_settles_it(header):
    with pytest.raises(InputError, match=r"could be J: Jmag, (j_m|Jmag #2)\."):
        read_catalogue(one_row(header))
    assert "J" in read_catalogue(one_row(header), ColumnSettings(quantities={"J": "Jmag"})).names


def test_what_a_fit_lacks_is_named(read):
    with pytest.raises(InputError, match=r"lacks pmdec and a magnitude.*pmra, mu_y, bp_rp"):
        read("pmra,mu_y,bp_rp\n1,2,1\n")


def test_any_column_can_be_mapped_scaled_and_given_gaps(read):
    catalogue = read(
        "star;mx;my;m814;s\n007;0.02;0.001;15;4\n8;0.01;0.002;20;5\n",
        quantities={"pmra": "mx", "pmdec": "my", "F814W": "m814"},
        errors={"F814W": "s", "pmra": 0.5},
        scales={"mx": 1000, "my": 1000, "s": 0.01},
        gaps=(20,),
    )
    assert catalogue.ids.tolist() == ["007", "8"]
    np.testing.assert_allclose(catalogue.data.values, [[20, 1, 15], [10, 2, np.nan]])
    np.testing.assert_allclose(catalogue.data.variance[0, [0, 2]], [0.25, 0.0016])


def test_a_unit_in_a_heading_converts_values_and_their_errors(read):
    data = read("pmRA (arcsec/yr),e_pmRA,pmDE [mas/yr],Vmag\n0.02,0.001,3,9\n").data
    np.testing.assert_allclose([data.values[0, 0], data.variance[0, 0]], [20, 1])


def test_a_unit_of_another_kind_is_refused(read):
    with pytest.raises(InputError, match="cannot be converted"):
        read("pmRA [mag],pmDE,Vmag\n1,2,9\n")


@pytest.mark.parametrize("position", ["03:30:00,-00:30:00", "3 30 0.0,−0 30", "3h30m0s,-0d30m0s"])
def test_sexagesimal_positions_keep_the_sign_of_minus_zero(read, position):
    sky = read(f"RAJ2000,DEJ2000,pmRA,pmDE,Vmag\n{position},1,2,9\n").sky
    np.testing.assert_allclose(sky, [[52.5, -0.5]])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("RFG", "100"),
        ("FG,e_FG", '"12 345,678",123.45678'),
        ("phot_g_mean_flux,phot_g_mean_flux_error", '"1,234,500.0",12345'),
    ],
)
def test_gaia_magnitude_errors_come_from_fluxes(read, header, cells):
    variance = read(f"pmra,pmdec,Gmag,{header}\n1,2,15,{cells}\n").data.variance
    assert variance[0, 2] == pytest.approx(0.01085736**2 + 0.0027553**2, rel=1e-6)


def test_assumed_gaia_errors_follow_the_published_ones(read):
    catalogue = read("pmra,pmdec,parallax,Gmag\n1,2,1,14\n1,2,1,17\n1,2,1,20\n")
    for errors in np.sqrt(catalogue.data.variance[:, :3]).T:
        np.testing.assert_allclose(errors, [0.022, 0.07, 0.5], rtol=0.15)
    assert "pmra has no errors" in catalogue.notes[0]


def test_motion_errors_follow_the_parallax_error_even_if_parallax_is_left_out(stars):
    catalogue = read_catalogue(stars.drop(columns="pmra_error"), parallax=False)
    assert "parallax" not in catalogue.names
    np.testing.assert_allclose(catalogue.data.variance[:, 0] ** 0.5, 1.1 * stars.parallax_error)


@pytest.mark.parametrize("empty", [np.nan, 99.0])
def test_order_of_columns_and_an_empty_band_change_nothing(stars, assert_same, empty):
    changed = stars.assign(Jmag=empty).sample(frac=1, axis=1, random_state=1)
    assert_same(read_catalogue(changed), read_catalogue(stars))


def test_resolved_columns_read_the_same_again(stars, assert_same):
    stars = stars.assign(FG=1e4, e_FG=20.0, pmra_pmdec_corr=0.3, Jmag=12.0, Hmag=11.0)
    chosen = ColumnSettings(bands=("J", "G"), errors={"pmra": ""})
    catalogue = read_catalogue(stars, chosen)
    resolved = ColumnSettings(**asdict(resolved_columns(catalogue, chosen)))
    assert resolved.quantities["G"] == "phot_g_mean_mag"
    assert_same(read_catalogue(stars.assign(Gmag=1.0), resolved), catalogue)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quantities": {"pmRA": "x"}}, "Did you mean 'pmra'"),
        ({"quantities": {"J": "bp_pr"}}, "Did you mean 'bp_rp'"),
        ({"bands": ("G", "BP-PR")}, "Did you mean 'BP-RP'"),
        ({"bands": "G"}, "must list"),
        ({"errors": {"G": -1}}, "positive number"),
        ({"errors": {"Gg": 0.1}}, "Did you mean 'G'"),
        ({"correlations": {"pmra_pmde": "x"}}, "Did you mean 'pmra_pmdec'"),
        ({"scales": {"pmra": 0}}, "other than 0"),
        ({"encoding": "ansi-ish"}, "unknown"),
    ],
)
def test_a_wrong_setting_is_named(stars, settings, message):
    with pytest.raises(InputError, match=message):
        read_catalogue(stars, ColumnSettings(**settings))


def test_too_many_bands_are_refused():
    names = [f"band{i}" for i in range(33)]
    with pytest.raises(InputError, match="limit is 32"):
        read_catalogue(one_row(" ".join(names)), ColumnSettings(quantities={x: x for x in names}))


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("arcsec/century", 10),
        ('"/yr', 1000),
        ("0.1 mas/yr", 0.1),
        ("milliarcseconds per year", 1),
        ("µas yr⁻¹", 0.001),
        ("mas/fortnights", None),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        "id\tpmRA\tpmDE\tVmag\n\t{}\t\t\n1\t2\t3\t9\n",
        "id\tpmRA\tpmDE\tVmag\n#\t{}\t\tmag\n1\t2\t3\t9\n",
        "id\tpmRA [{}]\tpmDE\tVmag\n1\t2\t3\t9\n",
        "id\tpmRA\tpmDE\tVmag\n1\t2 {}\t3\t9\n",
    ],
    ids=["row", "comment", "heading", "cell"],
)
def test_a_declared_unit_is_used_or_refused(read, form, unit, factor):
    text = form.format(unit)
    if factor:
        assert read(text).data.values.tolist() == [[pytest.approx(2 * factor), 3, 9]]
    else:
        with pytest.raises(InputError, match=f"is in {unit}, which cannot be converted"):
            read(text)


def test_units_are_read_as_gaia_dr2_and_programmers_write_them(read):
    data = read("pmra,pmdec_arcsec_yr,Vmag\nAngular Velocity[arcsec/year],,\n1,2,9\n").data
    assert data.values.tolist() == [[1000, 2000, 9]]


def test_errors_are_found_by_a_final_e(read):
    catalogue = read("pmra,pmdec,plx,pmrae,pmdece,plxe,pmcorr,Vmag\n1,2,3,0.5,2,3,0.25,9\n")
    expected = [[0.25, 0.25, 0], [0.25, 4, 0], [0, 0, 9]]
    np.testing.assert_allclose(catalogue.data.dense()[0, :3, :3], expected)


def test_unused_columns_that_look_like_bands_or_errors_are_named():
    notes = read_catalogue(one_row("Vmag F814W Ha_mag mu_err teff teff_err")).notes
    assert "band, and not used: F814W, Ha_mag." in notes[0]
    assert "errors of any column: mu_err." in notes[1]


def test_ucac4_has_its_own_errors_and_limits(read):
    rows = "UCAC4,pmRA,pmDE,Vmag,e_Vmag,Jmag,q_Jmag\na,1,2,9,-0.1,8,05\nb,1,2,9,0.1,8,12\n"
    catalogue = read(rows)
    assert flag_names(catalogue.flags).tolist() == ["", "upper_limit"]
    np.testing.assert_allclose(catalogue.data.variance[:, 2], 0.01)
    assert flag_names(read(rows.replace("UCAC4", "id")).flags).tolist() == ["bad_error", ""]


def test_the_bias_of_faint_bp_is_noted(read):
    notes = read("pmra,pmdec,Gmag,BPmag\n1,2,19,20\n1,2,20,21\n").notes
    assert "BP is fainter than 20.3 in 1 row" in " ".join(notes)


def test_instrumental_magnitudes_are_refused_with_their_range(stars):
    catalogue = read_catalogue(stars.assign(phot_g_mean_mag=np.linspace(-17, -8, 400)))
    with pytest.raises(InputError, match="from -17 to -8, and the range of G is -5 to 40 mag"):
        check_job(catalogue, None)
