"""Each acceleration reaches known optima, does what it says, or is refused with a reason."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import toolkit
from support.effort import seeds, slow
from support.policies import SETTINGS
from toolkit import LinearProgram, ScenarioTree
from toolkit.plugin import Progress, Run
from toolkit.plugin.decomposition import first_stage
from toolkit.runtime.progress import Limits
from toolkit.solvers.highs import Highs
from toolkit_lshaped.cuts.separation import Separation
from toolkit_lshaped.master.problem import Master
from toolkit_lshaped.options import LShapedOptions
from toolkit_lshaped.problem_view import ProblemView
from toolkit_lshaped.subproblems.recourse import Recourse
from toolkit_lshaped.tightening import tightened

INF = np.inf
EVERY_SETTING = [(name, value) for name, values in SETTINGS.items() for value in values]


@cache
def loaded(model):
    tree = toolkit.load(model)
    return tree, toolkit.solve(tree, "ef", gap=1e-8).objective


@pytest.mark.parametrize(("name", "value"), EVERY_SETTING)
@pytest.mark.parametrize("larger", ["resilient", slow("petroleum")])
def test_every_setting_reaches_the_papers_optima(name, value, larger):
    solved = 0
    for model in ("transport", larger):
        tree, optimum = loaded(model)
        try:
            result = toolkit.solve(tree, "lshaped", gap=1e-6, **{name: value})
        except toolkit.InputError as refusal:
            if "cannot apply: " not in str(refusal):
                raise
            continue
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
        solved += 1
    assert solved


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        ("farmer", {"hamming": True}, "no binary variables"),
        ("farmer", {"sampled_heuristic": True}, "no binary variables"),
        ("farmer", {"tightening": "on"}, "no binary switches off"),
        ("farmer", {"partial": "likeliest"}, "equally likely"),
        ("farmer", {"likeliest_mass": 0.5}, "only with partial=likeliest"),
        ("resilient", {"blocks": "on"}, "no independent blocks"),
        ("chemical", {"subproblems": "bunching"}, "costs differ"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(model, options, reason):
    with pytest.raises(toolkit.InputError, match=reason):
        toolkit.solve(toolkit.load(model), "lshaped", **options)


def relaxation(tree):
    relaxed = replace(tree, programs=replace(tree.programs, base=tree.base.relaxed()))
    return toolkit.solve(relaxed, "ef").objective


def test_the_detected_tightening_rows_give_the_thesis_relaxation():
    plain, written = toolkit.load("resilient"), toolkit.load("resilient", tightened=True)
    assert relaxation(plain) < 500_000
    assert (relaxation(tightened(plain)), relaxation(written)) == pytest.approx((589_402.79,) * 2)
    assert tightened(written) is written


@pytest.mark.parametrize("seed", seeds(40))
def test_tightening_never_changes_an_optimum(seed):
    """Chains from a binary through a capacity to two flows, which some scenarios break."""
    rng = np.random.default_rng(seed)
    base = LinearProgram.from_arrays(
        [rng.uniform(5, 40), 0.5, -3, -2, 1],
        [[-50, 1, 0, 0, 0], [0, -1, 1, 2, 0], [0, 0, 1, 1, 1]],
        row_upper=[0, 0, 9],
        column_upper=[1, 50, INF, 4, 5],
        integer=[True] + [False] * 4,
    )
    breaks = [
        {},
        {"row_upper": {1: 3}},
        {"row_upper": {2: 20}},
        {"matrix": {(1, 4): -1}},
        {"matrix": {(1, 2): 0}},
        {"column_lower": {3: -2}},
        {"column_lower": {4: -5}},
    ]
    scenarios = [{}, breaks[seed % len(breaks)], {"matrix": {(1, 1): -rng.random()}}]
    tree = ScenarioTree.from_arrays(base, [0, 0, 1, 1, 1], scenarios)
    assert tightened(tree).base.row_count > 3 or seed % len(breaks)
    expected = toolkit.solve(tree, "ef", gap=0).objective
    assert toolkit.solve(tightened(tree), "ef", gap=0).objective == pytest.approx(expected)


@pytest.mark.parametrize("method", ["magnanti-wong", "papadakos", "sherali-lunday", "near-maximal"])
def test_strengthening_picks_the_dominating_cut_at_a_degenerate_point(method):
    """Facility location with site 0 open. Any price from 3 to 9 for the customer is dual optimal,
    and only 3 gives the Pareto-optimal cut, which a site of cost 1 improves by no more than 2."""
    base = LinearProgram.from_arrays(
        [0, 9, 9, 3, 1, 9],
        np.vstack([[0, 0, 0, 1, 1, 1], np.hstack([-np.eye(3), np.eye(3)]), [1, 1, 1, 0, 0, 0]]),
        row_lower=[1, -INF, -INF, -INF, 1],
        row_upper=[1, 0, 0, 0, INF],
        column_upper=[1, 1, 1, INF, INF, INF],
    )
    tree = ScenarioTree.from_arrays(base, [0, 0, 0, 1, 1, 1], [{}])
    options = LShapedOptions(cuts="single", strengthening=method).resolved(tree)
    progress, recourse = Progress(tree, Limits()), Recourse(tree, options, Highs)
    master = Master(first_stage(tree), np.zeros(1, int), Highs, progress)
    run = Run(tree=tree, options=options, progress=progress, solver=Highs)
    problem = ProblemView(run, master, recourse, base, (np.array([1.0, 0.3, 0.3]), 3.0))
    separators = [each(problem) for each in options.separator_classes()]
    separation = Separation(master, recourse, options, progress, separators)
    separation.evaluate(np.array([0.5, 0.0, 1.0]))  # Leaves a basis with the price 9.
    trial = separation.separate(np.array([1.0, 0, 0]), INF, None)
    assert trial.estimate == pytest.approx(3)
    cut = master.program().matrix.toarray()[-1]
    assert -cut[:3] * master.program().cost[3] == pytest.approx([0, -2, 0])


def test_the_likeliest_scenarios_spare_the_others_and_the_bound_covers_all():
    tree = toolkit.load("resilient", instance="large", max_disruptions=3)
    # Only poor trial points spare scenarios, and this model's default stabiliser makes few.
    # The other options keep out all that goes by the clock.
    options = {"stabilisation": "trust-region", "heuristics": "rounding", "root_rounds": "off"}
    full, likeliest = (
        toolkit.solve(tree, "lshaped", gap=1e-6, reuse_cuts="off", partial=each, **options)
        for each in ("none", "likeliest")
    )
    assert (likeliest.objective, likeliest.bound) == pytest.approx((full.objective,) * 2, rel=2e-6)
    per_iteration = [
        each.details["subproblems_solved"] / each.iterations for each in (likeliest, full)
    ]
    assert per_iteration[0] < 0.8 * per_iteration[1]
    assert 0 < likeliest.details["unlikely_scenarios_share"] < 0.1 * likeliest.objective


def test_repeated_subproblems_are_solved_once():
    result = toolkit.solve(toolkit.load("transport"))
    assert result.details["blocks"] == 5
    assert result.details["subproblems_solved"] <= 15 * result.iterations


def test_the_main_scenario_alone_gives_a_bound_and_the_optimum_at_once():
    tree = toolkit.load("farmer", scenarios=1)
    result = toolkit.solve(tree, "lshaped", main_scenario=True, start="none")
    assert (result.iterations <= 2, result.objective) == (True, pytest.approx(-59950))


@pytest.mark.parametrize(("scenarios", "groups"), [(70, 70), (150, 64)])
def test_many_linking_columns_get_short_steps_and_enough_groups(scenarios, groups):
    """200 products share one store. Each is ordered for 1 and sold for 3, up to its demand."""
    size, rng = 200, np.random.default_rng(0)
    rows = np.vstack([np.hstack([-np.eye(size), np.eye(size)]), np.repeat([0, 1], size)])
    base = LinearProgram.from_arrays(
        np.repeat([1, -3], size), rows, row_upper=np.append(np.zeros(size), 9 * size)
    )
    demands = [np.append(np.full(size, INF), rng.uniform(5, 15, size)) for _ in range(scenarios)]
    tree = ScenarioTree.from_arrays(
        base, np.repeat([0, 1], size), [{"column_upper": each} for each in demands]
    )
    details = toolkit.solve(tree, "lshaped", max_iterations=14).details
    assert (details["options"]["stabilisation"], details["groups"]) == ("boxed-in-out", groups)
