"""Scenarios that were pickled and solved elsewhere give the same answers, to the last bit."""

import math
import pickle

import numpy as np
import pytest

import toolkit
from support.effort import seeds
from support.random_programs import mixed_case
from toolkit import InputError
from toolkit.decomposition.subproblems.shared import _Call, _Chunk
from toolkit.plugin import Ranks
from toolkit.plugin.decomposition import (
    BatchSolver,
    Portion,
    Scaling,
    Subproblems,
    recourse_blocks,
)
from toolkit.solvers.highs import Highs

MODELS = {
    "kernel": ("farmer", {"scenarios": 6}, "auto", 100.0),
    "solver": ("farmer", {"scenarios": 6}, "solver", 100.0),
    "variable bounds": ("resilient", {"instance": "large", "max_disruptions": 1}, "auto", 1.0),
    "large": ("capacity-expansion", {"scenarios": 6, "hours": 48}, "auto", 50.0),
}


@pytest.mark.parametrize(("model", "parameters", "engine", "size"), MODELS.values(), ids=MODELS)
def test_a_portion_that_keeps_moving(model, parameters, engine, size):
    tree = toolkit.load(model, **parameters)
    (block,) = recourse_blocks(Scaling.of(tree).apply(tree), split=False)
    (template,), linking = Portion.templates([block.programs], Ranks()), len(block.linking)
    home, *hosts = (Subproblems(template, linking, Highs, engine=engine) for _ in range(3))
    plain = Subproblems(block.programs, linking, Highs, engine=engine)
    rows, rng = np.arange(3), np.random.default_rng(0)
    staying, moving, other = (Portion(block.programs.select(rows + n)) for n in (3, 3, 0))
    point = size * rng.random(linking)
    for step in range(6):
        point, host = point * rng.uniform(0.9, 1.0, linking), hosts[step % 2]
        host.switch_to(other)
        host.solve(rows, point / 2, math.inf)
        home.switch_to(staying)
        host.switch_to(moving := pickle.loads(pickle.dumps(moving)))
        here, there = (each.solve(rows, point, math.inf) for each in (home, host))
        assert (here.cuts == there.cuts).all()
        expected, at = plain.solve(rows + 3, point, math.inf), np.append(point, 1)
        assert not expected.outcomes.any()
        assert there.cuts @ at == pytest.approx(expected.cuts @ at, rel=1e-7)


def test_a_portion_of_another_block_is_refused():
    blocks = [
        recourse_blocks(toolkit.load(name), split=False)[0] for name in ("farmer", "transport")
    ]
    subproblems = Subproblems(blocks[0].programs, len(blocks[0].linking), Highs)
    with pytest.raises(InputError, match="tables of that shape"):
        subproblems.switch_to(Portion(blocks[1].programs))


@pytest.mark.parametrize("seed", seeds(30))
def test_a_chunk_that_is_lent(seed):
    tree, rng, rows = mixed_case(seed).tree(), np.random.default_rng(seed), np.array([1, 0])
    keeper, lender = (BatchSolver(tree.programs, tree.first_stage_columns, Highs) for _ in range(2))
    for _ in range(3):
        tables = {"multipliers": rng.normal(size=(2, len(tree.first_stage_columns)))}
        call, pseudocosts = _Call("solve", tables, {}), keeper._afresh().copy()
        here = _Chunk(0, keeper, rows, call, pseudocosts).solve(math.inf)
        there = pickle.loads(pickle.dumps(_Chunk(0, lender, rows, call, pseudocosts))).solve(
            math.inf
        )
        lender._take_over(rows, there.traces)
        np.testing.assert_equal((*here.found, here.learnt), (*there.found, there.learnt))
        assert lender._work == keeper._work
