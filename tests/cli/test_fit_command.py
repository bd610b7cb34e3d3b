import json

import numpy as np
import pytest

NO_PYMC = "import sys; sys.modules['pymc'] = sys.modules['pytensor'] = None"
NO_COMPILER = "import pytensor.link.c.cmodule as c; c.GCC_compiler.compile_str = None"


@pytest.mark.lengthy
def test_a_fit_needs_no_c_compiler_and_its_model_file_repeats_it(
    command, command_here, inputs, tmp_path
):
    (tmp_path / "short.toml").write_text("[sampler]\ntune = 40\ndraws = 40\nattempts = 1\n")
    first = command(
        "fit",
        *inputs,
        "--out",
        "a",
        "--model",
        "short.toml",
        "--sky",
        "--random-seed",
        4,
        first=NO_COMPILER,
    )
    assert first.returncode == 3
    for words in ("by the hierarchical model", "Disagreement", "Binary fraction", "NOT CONVERGED"):
        assert words in first.stdout
    assert "Warning" not in first.stderr
    assert command_here("fit", *inputs, "--out", "b", "--model", "a/model.toml").returncode == 3
    assert (tmp_path / "a/members.csv").read_text() == (tmp_path / "b/members.csv").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "short.toml"]


@pytest.mark.parametrize(
    ("files", "arguments", "message"),
    [
        ({}, ["absent.csv"], "absent.csv"),
        ({"t.csv": "source_id,Gmag\n1,12\n"}, ["t.csv"], "pmra"),
        ({"s.csv": "source_id\n1\n2\n"}, [0, "--seeds", "s.csv"], "seeds"),
        ({}, [0, "--method", "emm"], "em, bayes or both"),
        ({"run": ""}, [0], "is a file"),
    ],
    ids=["no file", "no column", "no seed found", "method", "target"],
)
def test_bad_input_gets_one_message_and_status_2(
    command_here, inputs, tmp_path, files, arguments, message
):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = command_here("fit", *(a or inputs[0] for a in arguments), "--out", "run")
    assert done.returncode == 2
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert {path.name for path in tmp_path.iterdir()} == set(files)


def test_force_and_radial_velocity_reach_the_fit(command_here, demo_table, tmp_path):
    field = demo_table[~demo_table["true_member"]][:400]
    field["seed"] = np.hypot(field["pmra"] - 10, field["pmdec"] + 20) < 8
    field["radial_velocity"] = np.random.default_rng(0).normal(0, 25, len(field))
    field["radial_velocity_error"] = 1.0
    field.write(tmp_path / "field.csv")
    line = ["fit", "field.csv", "--seeds", "seed", "--method", "bayes", "--quick"]
    plain = command_here(*line, "--out", "a")
    forced = command_here(*line, "--out", "b", "--force", "--radial-velocity")
    assert (plain.returncode, forced.returncode) == (0, 0)
    assert "NO CLUSTER" in plain.stdout and "NO CLUSTER" in forced.stdout
    assert "Radial velocity" in forced.stdout and "Radial velocity" not in plain.stdout


def test_an_unwritable_target_is_found_before_fitting(command_here, inputs, tmp_path):
    (tmp_path / "file").write_text("")
    done = command_here("fit", *inputs, "--out", "file/run")
    assert (done.returncode, done.stderr[:19]) == (2, "Error: Cannot write")


def test_help_and_inspect_never_import_pymc(command, inputs):
    assert "rank-features" in command("--help", first=NO_PYMC).stdout
    assert json.loads(command("inspect", inputs[0], "--json", first=NO_PYMC).stdout)["rows"] == 1450
