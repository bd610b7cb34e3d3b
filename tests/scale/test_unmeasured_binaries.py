from dataclasses import replace

import pytest

from hiermember._runs.export.tables import export
from hiermember._runs.reported import reported_parameters
from hiermember._scale.batch.index import index_html
from hiermember._scale.batch.summary import Outcome, summary_table


@pytest.mark.parametrize("measured", [True, False])
def test_tables_say_when_the_binary_fraction_is_only_the_prior(fitted, tmp_path, measured):
    summary = fitted.summary | {"binaries": fitted.summary["binaries"] | {"measured": measured}}
    summary["parameters"] = reported_parameters(replace(fitted, summary=summary))
    outcomes = {"cluster": Outcome("fitted", summary)}
    table = summary_table(outcomes)
    export(replace(fitted, summary=summary), tmp_path / "table.tex", what="parameters")
    assert table["binaries_measured"][0] == measured
    assert ("not measured" in index_html(outcomes, table, tmp_path)) != measured
    assert ("measured, the prior" in (tmp_path / "table.tex").read_text()) != measured
