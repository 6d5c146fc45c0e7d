"""The parts of mpi-sppy's convention that the built-in models share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from toolkit import InputError
from toolkit.plugin import unknown


def numbered_names(count: int, start: int | None = None) -> list[str]:
    first = start or 0
    return [f"scen{number}" for number in range(first, first + count)]


def number_of(scenario_name: str) -> int:
    return int(scenario_name.removeprefix("scen"))


def assign(model: Any, values: Mapping[str, Any]) -> None:
    """Give a model the values that `toolkit_scenario_values` returns."""
    for name, given in values.items():
        if name == "_mpisppy_probability":
            model._mpisppy_probability = given
            continue
        parameter = model.component(name)
        parameter.store_values(
            dict(zip(parameter.index_set(), np.ravel(given).tolist(), strict=True))
        )


def check_choice(parameter: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(unknown(parameter, value, choices))


def fix_scenario_count(cfg: Any, count: int) -> None:
    if cfg.num_scens not in (None, count):
        raise InputError(f"this instance has {count} scenarios and cannot make {cfg.num_scens}")
    cfg.num_scens = count
