"""Public SMPS instances against their published optima."""

import csv

import pytest

import toolkit
from support.commands import public_instances

FOLDER = public_instances()
ROWS = list(csv.DictReader((FOLDER / "optima.csv").read_text().splitlines())) if FOLDER else []
pytestmark = pytest.mark.skipif(not FOLDER, reason="TOOLKIT_INSTANCES is not set")


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["name"])
def test_instance(row):
    path, optimum = FOLDER / row["name"], row["optimum"]
    if "chance" in row["note"]:
        with pytest.raises(toolkit.InputError, match="CHANCE"):
            toolkit.load(path)
        return
    if row["scenarios"].isdigit():
        tree = toolkit.load(path)
        assert tree.scenario_count == int(row["scenarios"])
    else:
        with pytest.raises(toolkit.InputError, match="--scenarios"):
            toolkit.load(path)
        tree, optimum = toolkit.load(path, scenarios=8, seed=1), ""
    assert tree.stage_count == int(row["stages"])
    if tree.base.integer[tree.column_stage > 0].any():
        with pytest.raises(toolkit.InputError, match="is integer"):
            toolkit.solve(tree, "lshaped")
        return
    result = toolkit.solve(tree, "lshaped" if tree.stage_count == 2 else "ef", gap=1e-7)
    assert result.status == "optimal"
    if optimum:
        last_digit = 10.0 ** -len(optimum.partition(".")[2])
        assert result.objective == pytest.approx(float(optimum), rel=2e-7, abs=0.51 * last_digit)
    else:
        assert result.objective == pytest.approx(
            toolkit.solve(tree, "ef").objective, rel=2e-7, abs=2e-7
        )
