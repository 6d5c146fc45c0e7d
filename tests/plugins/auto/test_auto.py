import pytest

import toolkit
from support.commands import DATA
from support.modules import write_module


@pytest.mark.parametrize(
    ("model", "settings", "algorithm", "reason"),
    [
        (DATA / "newsvendor", {}, "lshaped", "continuous recourse"),
        (DATA / "newsvendor", {"scenarios": 1}, "ef", "one scenario"),
        (DATA / "three-stage", {}, "ef", "3 stages"),
    ],
)
def test_auto_picks_by_structure_and_says_why(model, settings, algorithm, reason):
    result = toolkit.solve(toolkit.load(model, **settings))
    assert (result.algorithm, result.status) == (algorithm, "optimal")
    assert reason in result.details["choice"]


def test_integer_recourse_is_solved_exactly_or_refused(tmp_path):
    tree = toolkit.load(write_module(tmp_path, "m.sell.domain = pyo.Integers\nm.order.setub(10.5)"))
    assert toolkit.solve(tree).objective == pytest.approx(-30)
    for algorithm in ("lshaped", "cross"):
        with pytest.raises(toolkit.InputError, match=r"sell is integer.*use -a ef"):
            toolkit.solve(tree, algorithm)
