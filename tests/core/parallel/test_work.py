"""Real mpiexec: work that moves between ranks and overlaps the master changes no answer."""

import json

import pytest

import toolkit
from support.commands import TESTS, only_message, python, solved
from support.effort import seeds, slow

PATIENCE = 60
"""Far less than the ten minutes for which a rank sleeps below."""
MODEL = ["farmer", "--scenarios", "60", "-a", "lshaped", "--gap", "1e-7", "-o", "blocks=off"]


def printed(script, *arguments, ranks):
    done = python(TESTS / "support" / script, *arguments, ranks=ranks, timeout=400)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_slow_rank_sheds_its_tasks_and_each_answers_every_order_in_turn():
    found = printed("farm_on_every_rank.py", ranks=3)
    assert sorted(number for number, _, _ in found["last"]) == list(range(30))
    assert all(seen == [0, 1, 2, 3] for _, _, seen in found["last"])
    rank_of = {number: rank for number, rank, _ in found["last"]}
    assert [rank_of[number] for number in (8, 18, 28)] == [0, 1, 2]
    assert list(rank_of.values()).count(2) < 5
    for rank, answers in enumerate(found["shared"]):
        assert [each[1:3] for each in answers] == [[rank, k] for k in range(12)]
    assert [each[3] for each in found["shared"][2]].count(2) < 6
    assert found["stuck"] == [[rank] * 4 for rank in range(3)]


@pytest.mark.parametrize("ranks", [slow(1), slow(2), 3, slow(4), slow(5)])
def test_lshaped_with_random_delays(ranks):
    count = len(seeds(24))
    totals = printed("delayed_on_every_rank.py", "lshaped", 100 * ranks, count, ranks=ranks)
    assert (totals["moves"] > 0, totals["forecasts"] > 0) == (ranks > 1, ranks > 1)


@pytest.mark.parametrize("ranks", [slow(1), 2, slow(3), slow(4), slow(5)])
def test_methods_by_scenario_with_random_delays(ranks):
    count = len(seeds(6))
    totals = printed("delayed_on_every_rank.py", "by scenario", 10 * ranks, count, ranks=ranks)
    assert (totals["moves"] > 0) == (ranks > 1)


def upset(folder, mishap, *more):
    output = folder / "result.json"
    command = [TESTS / "support/upset_in_flight.py", mishap, "solve", *MODEL, "--output", output]
    done = python(*command, *more, ranks=3, timeout=PATIENCE)
    return done, json.loads(output.read_text()) if output.exists() else None


@pytest.fixture(scope="module")
def optimum():
    return toolkit.solve(toolkit.load("farmer", scenarios=60), "ef").objective


@pytest.mark.parametrize(
    "mishap", [*map(slow, ("error", "odd error", "error in the mail")), "error beside a long job"]
)
def test_an_error_in_a_job_ends_all_ranks_with_one_message(tmp_path, mishap):
    assert "planted" in only_message(upset(tmp_path, mishap)[0], code=1)


@pytest.mark.parametrize("mode", ["false", slow("true")])
def test_a_run_survives_a_solver_that_fails_in_a_job(tmp_path, optimum, mode):
    done, result = upset(tmp_path, "solver", "-o", f"asynchronous={mode}")
    assert (done.returncode, result["objective"]) == (0, pytest.approx(optimum, rel=2e-7))
    assert result["details"]["forecasts"] > 0


def test_a_job_that_runs_out_of_memory_leaves_the_best_decision(tmp_path, optimum):
    done, result = upset(tmp_path, "memory")
    assert (done.returncode, result["status"]) == (3, "stalled")
    assert result["objective"] >= optimum


@pytest.mark.parametrize("mode", [slow("false"), "true"])
def test_a_signal_to_one_worker_stops_the_run_and_it_resumes_alone(tmp_path, optimum, mode):
    more = "--checkpoint", tmp_path / "saved", "-o", f"asynchronous={mode}"
    done, result = upset(tmp_path, "signal", *more)
    assert (done.returncode, result["status"]) == (3, "interrupted")
    assert result["objective"] >= optimum
    resumed = solved(tmp_path, *MODEL, *more)
    assert resumed["details"]["checkpoints"]["resumed_at"] == result["iterations"]
    assert resumed["objective"] == pytest.approx(optimum, rel=2e-7)


def test_spare_ranks_save_iterations(tmp_path):
    model = "capacity-expansion", "--scenarios", "2", "-p", "hours=24", "-a", "lshaped"
    two, four = (solved(tmp_path, *model, ranks=ranks) for ranks in (2, 4))
    assert four["objective"] == pytest.approx(two["objective"], rel=1e-4)
    assert four["details"]["exact_evaluations"] > four["iterations"] < two["iterations"]
