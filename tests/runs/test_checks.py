"""Each check passes on a table drawn from the model, and fails on one with the fault it is for.

Every table is fitted anew, so the model has had its chance to absorb the fault.
"""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import hiermember as hm
from hiermember._model.fixed.maps import deproject, project
from hiermember._report.page import _checks
from hiermember._runs.checks import compute

DRAWS = 100


@pytest.fixture(scope="module")
def drawn(fitted):
    return hm.simulate(fitted, rows=5000, random_seed=2)


def with_faults(table, faults):
    table, rng = table.copy(), np.random.default_rng(0)
    member, g = table["true_member"].value, table["Gmag"].value
    sky = np.column_stack([table["ra"].value, table["dec"].value])
    centre = np.median(sky[member], axis=0)
    place = project(sky, centre) @ [1, 1j]

    def some(share):
        return member & (rng.random(len(table)) < share)

    if "sequence" in faults:  # a kink, too short for the curve to follow
        table["BP-RP"].value[:] += member * 0.25 * np.sin(2 * np.pi * g / 1.2) * (abs(g - 16) < 1.2)
    if "radius" in faults:  # a shell
        place = np.where(some(0.3), place / abs(place) * rng.normal(2, 0.08, len(g)), place)
    if "angle" in faults:  # one arm
        place = np.where(some(0.25), abs(place) * np.exp(1j * rng.normal(1, 0.15, len(g))), place)
    if "tails" in faults:  # far beyond the errors, and with a gap that the halo cannot follow
        kick = some(0.3) * rng.uniform(6, 7, len(g)) * np.exp(2j * np.pi * rng.random(len(g)))
        table["pmra"].value[:] += kick.real
        table["pmdec"].value[:] += kick.imag
    sky = deproject(np.column_stack([place.real, place.imag]), centre)
    table["ra"].value[:], table["dec"].value[:] = sky.T
    return table


@pytest.mark.parametrize("faults", [(), ("sequence", "angle"), ("radius", "tails")], ids=str)
def test_checks_fail_where_the_table_has_their_fault_and_pass_without_it(drawn, quickly, faults):
    run = quickly(with_faults(drawn, faults), sky=True)
    found = run.model_checks(draws=DRAWS)
    assert found["check"].tolist() == ["counts", "sequence", "radius", "angle", "tails"]
    # The counts can feel any fault, and an arm moves the centre from which radii are measured.
    side_effects = {"counts", "radius"} if faults else set()
    assert {*faults} <= {*found["check"][~found["passed"]]} <= {*faults} | side_effects
    assert all(bool(row["advice"]) != row["passed"] for row in found)


def test_replicas_are_drawn_once_for_the_report_and_every_figure(fitted, monkeypatch):
    found = fitted.model_checks()
    monkeypatch.setattr(compute, "_Checks", None)
    assert "All 5 predictive checks pass" in _checks(fitted)
    for check, p in found.iterrows("check", "tail_probability"):
        figure = hm.plots.predictive_check(fitted, check=check)
        assert figure.axes[0].get_title("left") == f"Tail probability {p:.3f}"
        pyplot.close(figure)


def test_report_names_a_check_that_fails_and_what_to_try(fitted):
    run, sound = replace(fitted), compute.outcomes(fitted, "posterior", 200, 0)
    peaked = replace(sound["angle"], observed=sound["angle"].observed + 40 * (np.arange(12) == 3))
    compute._KEPT[run] = {("posterior", 200, 0): sound | {"angle": peaked}}
    said = _checks(run)
    assert "1 of the 5 predictive checks fails" in said
    assert "position angles of 90° to 120°" in said and "Try --profile king" in said


def test_check_that_a_run_cannot_have_is_refused(fitted):
    flat = replace(fitted.bayes, frame=replace(fitted.bayes.frame, sky=None))
    with pytest.raises(hm.InputError, match="sky=True"):
        replace(fitted, bayes=flat).predictive_check("radius", draws=2)
    with pytest.raises(hm.InputError, match="100 or more"):
        fitted.model_checks(draws=50)
    with pytest.raises(hm.InputError, match="Choose from: counts"):
        fitted.predictive_check("colour")
