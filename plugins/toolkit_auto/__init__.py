"""`auto`: pick an algorithm by the structure of the tree."""

from toolkit import ScenarioTree
from toolkit.plugin import Chooser, hookimpl


class Auto(Chooser):
    name = "auto"
    summary = "picks an algorithm by the model's structure, and says why"

    def choose(self, tree: ScenarioTree) -> tuple[str, str]:
        if tree.stage_count > 2:
            return "ef", f"the model has {tree.stage_count} stages"
        if tree.base.integer[tree.column_stage > 0].any():
            return "ef", "the recourse has integer variables"
        if tree.scenario_count == 1:
            return "ef", "one scenario leaves nothing to decompose"
        return "lshaped", "the model has two stages and continuous recourse"


@hookimpl
def toolkit_algorithms() -> list[Chooser]:
    return [Auto()]
