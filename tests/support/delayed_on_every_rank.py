"""Under mpiexec: solve COUNT random programs from SEED on, while jobs take random times.

Each answer must be the extensive form's, and without `asynchronous` no delay may change a run.
"""

import json
import sys

import toolkit
from support import delays
from support.random_programs import check_result, mixed_case, random_case, three_stage_case
from toolkit.parallel.ranks import world

WITHOUT_CLOCK = {"heuristics": "none", "search": "tree", "root_rounds": "off"}


def course(result):
    return result.status, result.first_stage, [(row.objective, row.bound) for row in result.history]


def runs(family, seed):
    """Each is a case, an algorithm, its options, and whether it can be asynchronous."""
    if family == "by scenario":
        yield random_case(seed, False, scenarios=9), "ph", {}, True
        case = three_stage_case(seed, True) if seed % 2 else mixed_case(seed)
        yield case, "lagrangian", {}, False
        return
    scenarios = 2 if seed % 4 == 3 else 23  # With two, there are spare ranks.
    case = random_case(seed, only_sides_vary=seed % 3 == 0, scenarios=scenarios)
    options = {"stabilisation": ("auto", "level", "in-out", "boxed-in-out", "none")[seed % 5]}
    options |= {"subproblems": "solver"} if seed % 7 == 0 else {}
    yield case, "lshaped", options | (WITHOUT_CLOCK if case.integer.any() else {}), True
    if seed % 4 == 0:
        yield random_case(seed, "binary", 4, recourse=True), "lshaped", WITHOUT_CLOCK, True


family, first, count, ranks = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), world()
delays.install()
with ranks.together():
    for seed in range(first, first + count):
        for case, algorithm, options, can_be_asynchronous in runs(family, seed):
            results, gap = [], 1e-6 if family == "lshaped" else 1e-5
            for attempt, more in enumerate([{}, {}, {"asynchronous": True}]):
                if can_be_asynchronous or not more:
                    delays.reseed(seed, attempt)
                    results.append(
                        toolkit.solve(case.tree(), algorithm, gap=gap, **options, **more)
                    )
            delays.counts["forecasts"] += results[0].details.get("forecasts", 0) * (ranks.rank == 0)
            if seed % ranks.size == ranks.rank:
                assert course(results[0]) == course(results[1]), (seed, algorithm)
                for result in results[1:]:
                    check_result(case, result, gap)
    totals = {name: delays.total(name) for name in ("moves", "forecasts")}
if ranks.rank == 0:
    print(json.dumps(totals))
