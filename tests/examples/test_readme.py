"""The README's examples run as printed."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

import hiermember as hm

README = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")


def test_the_commands_run(demo_table, tmp_path):
    demo_table.write(tmp_path / "stars.csv")
    demo_table[demo_table["seed"]][["source_id"]].write(tmp_path / "known.csv")
    blocks = "".join(re.findall(r"```sh\n(.*?)```", README, flags=re.DOTALL))
    lines = re.findall(r"^hiermember .*", blocks, flags=re.MULTILINE)
    assert lines
    for line in lines:
        command = [sys.executable, "-m", *shlex.split(line, comments=True)]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert hm.load(tmp_path / "run").summary["diagnostics"]["converged"]


def test_the_python_example_runs(demo_table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hm, "query", lambda *_, **__: demo_table)  # in place of the archive
    (example,) = re.findall(r"```python\n(.*?)```", README, flags=re.DOTALL)
    exec(example, {})
    plt.close("all")
    assert {x.name for x in tmp_path.iterdir()} == {"cmd.pdf", "members.mrt", "parameters.tex"}
