import pytest
import typer
from astropy.table import Table
from typer.testing import CliRunner

import hiermember as hm
from hiermember._cli import studies
from hiermember._studies.features import rank_features
from hiermember._studies.figures import plot_study


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.mark.lengthy
def test_simulated_table_is_ranked_into_a_model_that_fits_it(fitted, tmp_path):
    fitted.save(tmp_path / "run")
    sample, model = tmp_path / "sample.ecsv", tmp_path / "ranked.toml"
    assert "1,000 sources" in run(
        studies.simulate, tmp_path / "run", "--out", sample, "--rows", 1000
    )
    output = run(
        studies.rank_features, sample, "--seeds", "seed", "--out", model, "--candidate", "G"
    )
    assert "Chosen space: G\n" in output
    assert Table.read(tmp_path / "ranked.csv")["variable"][0] != "G"
    result = hm.fit(
        sample, "seed", model=model, method="em", out=tmp_path / "again", progress=False
    )
    assert result.summary["em"]["space"] == ["pmra", "pmdec", "parallax", "G"]

    assert "Suggested threshold for p_em" in run(studies.assess, tmp_path / "again", "--samples", 1)
    output = run(studies.sensitivity, tmp_path / "again", "--p-in", 0.975, "--binary-prior", 0.3)
    assert output.splitlines()[-1].split()[:5] == ["p_1", "em", "G", "0.975", "0.3"]


def test_ranking_drops_a_second_stage_that_its_space_has_no_use_for(demo_table):
    table = rank_features(demo_table, "seed", model="dance-rf2")
    assert set(table.meta["model"].em.space) == {"G", "BP-RP"}
    assert table.meta["model"].em.drop_bands == ()


def test_ranking_without_seeds_asks_for_them(demo_table):
    with pytest.raises(hm.InputError, match="--seeds"):
        rank_features(demo_table)


def test_only_a_study_s_table_can_be_plotted(demo_table):
    with pytest.raises(hm.InputError, match="simulate"):
        plot_study(demo_table)
