"""Networks in real units get the answers of their well-scaled twins, in their own units."""

import numpy as np
import pytest

import toolkit
from support.effort import seeds, slow
from support.random_networks import random_network
from support.random_programs import check_result
from support.real_networks import TRIALS, in_units, real_chain


@pytest.mark.parametrize("seed", seeds(12))
@pytest.mark.parametrize("name", TRIALS)
def test_networks_in_real_units(name, seed):
    result = TRIALS[name](seed)
    assert (
        "thesis" in name or result.status != "stalled" or "time limit" in result.details["reason"]
    )


@pytest.mark.parametrize(
    "seed",
    [79, 17, 284, 46, 5059, 5445],
    ids=[
        "break-even",
        "loose capacities",
        "goods far apart",
        "a penalty is paid",
        "ends differ by rounding",
        "a kink is missed by rounding",
    ],
)
def test_hard_chains_are_solved(seed):
    network = real_chain(seed)
    network.check(toolkit.solve(network.real.tree(), gap=1e-5), may_stop=False)


@pytest.mark.parametrize(("seed", "flaw"), [slow(3, "bound"), (54, "bound"), (44, "entry")])
def test_a_number_that_stands_for_zero_sets_no_unit(seed, flaw):
    network, generator = real_chain(seed), np.random.default_rng(seed)
    for party, units in zip(network.real.parties, network.columns, strict=True):
        column = generator.integers(party.first)
        for data in party.scenarios:
            if flaw == "bound":
                data["column_lower"][column] = min(1e-9, 1e-10 * units[column])
            else:
                data["matrix"][0, column] += 1e-16
    network.check(toolkit.solve(network.real.tree(), gap=1e-5, time_limit=20), may_stop=False)


def uniformly(case, money, quantity):
    columns = [np.full(len(party.integer), quantity) for party in case.parties]
    rows = [np.full(len(party.scenarios[0]["row_lower"]), quantity) for party in case.parties]
    return in_units(case, money, columns, rows)


def numbers(result, key):
    return np.array([value for link in result.details[key].values() for value in link.values()])


@pytest.mark.parametrize(("money", "quantity"), [(2.0**30, 2.0**-10), (2.0**4, 2.0**20)])
def test_prices_and_payments_are_in_the_users_units_and_the_work_is_the_same(money, quantity):
    case = random_network(1, has_integers=False)
    twin, real = (
        toolkit.solve(each.tree(), gap=1e-7)
        for each in (case, uniformly(case, money, quantity).real)
    )
    assert real.details["rounds"] <= 1.5 * twin.details["rounds"]
    assert numbers(real, "flows") / quantity == pytest.approx(numbers(twin, "flows"), abs=1e-4)
    prices = numbers(real, "prices") * quantity / money
    assert prices == pytest.approx(numbers(twin, "prices"), abs=1e-3)
    assert numbers(real, "parties") / money == pytest.approx(numbers(twin, "parties"), abs=1e-3)


@pytest.mark.parametrize("method", ["prices", slow("thesis")])
def test_a_checkpoint_in_real_units_resumes(method, tmp_path):
    network = real_chain(46)
    for limit in (1, 5, 5, 5, 15 if method == "thesis" else None):
        settings = {"method": method, "max_iterations": limit, "checkpoint": tmp_path}
        result = toolkit.solve(network.real.tree(), "nodal", gap=1e-5, **settings)
    network.check(result, may_stop=method == "thesis")


def test_a_flow_stays_within_a_limit_that_rounding_would_pass():
    case = random_network(8067, has_integers=False)
    check_result(case, toolkit.solve(case.tree(), "nodal", gap=1e-5), gap=1e-5)


def test_a_supply_chain_whose_totals_are_billions():
    tree = toolkit.load("supply-coordination", shape="10-15-10-1", seed=8128)
    result = toolkit.solve(tree, gap=1e-3)
    assert result.status == "optimal"
    assert result.bound - 0.05 <= 2_746_671_792.4 <= result.objective + 0.05
