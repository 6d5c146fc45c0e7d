"""Benders decomposition: the L-shaped method with its accelerations, and cross decomposition."""

from typing import Any

from toolkit.plugin import Algorithm, hookimpl
from toolkit_lshaped.algorithm import LShaped
from toolkit_lshaped.cross import Cross


@hookimpl
def toolkit_algorithms() -> list[Algorithm[Any]]:
    return [LShaped(), Cross()]
