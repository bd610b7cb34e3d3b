"""Each notebook runs top to bottom."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
# A last cell that holds a notebook to what its text claims.
CLAIMS = {
    "9-a-survey-of-clusters": """
slope, binaries = (interval.loc[name, [0.05, 0.95]].tolist() for name in PLANTED)
assert slope[0] < PLANTED["slope"] < slope[1] < 0, slope
assert -0.1 < binaries[0] < 0 < binaries[1] < 0.1, binaries  # the prior's interval is ±0.33
assert usable.sum() >= 8 and rhat < 1.02
""",
    "10-tidal-tails": "assert right.sum() > 0.85 * max(in_a_tail.sum(), stars['true_tail'].sum())",
}


# CI has time for the first steps, and for those that call PyMC and ArviZ themselves.
IN_CI = "1-", "5-", "6-"
CASES = [
    pytest.param(x, id=x.stem, marks=[] if x.stem.startswith(IN_CI) else [pytest.mark.lengthy])
    for x in NOTEBOOKS
]


@pytest.mark.parametrize("path", CASES)
def test_notebook_runs_and_draws(path, demo_table, tmp_path, monkeypatch):
    demo_table.write(tmp_path / "stars.ecsv")
    for name in ("PLEIADES_CATALOGUE", "CLUSTER_CATALOGUE"):
        monkeypatch.setenv(name, str(tmp_path / "stars.ecsv"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS.get(path.stem, "")))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for trouble in ("NOT CONVERGED", "UserWarning", "RuntimeWarning"):
        assert trouble not in str(outputs)
