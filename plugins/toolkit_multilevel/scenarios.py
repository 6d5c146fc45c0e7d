"""The followers of all scenarios, spread over the ranks."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from toolkit import SolverError
from toolkit.plugin import Floats, Run
from toolkit_multilevel.certificate import Check, certify
from toolkit_multilevel.cuts import Cut
from toolkit_multilevel.followers import Followers
from toolkit_multilevel.game import Game
from toolkit_multilevel.relaxation import Analysed
from toolkit_multilevel.responses import OutOfTimeError
from toolkit_multilevel.tiers import Reply

Answer = TypeVar("Answer")


class Scenarios:
    """Every method is collective. On rank 0 it gives an answer for each scenario, in order, or
    None if time ran out on any rank. Where the solver fails, a scenario's answer proves nothing."""

    def __init__(self, games: list[Game], run: Run[Any]) -> None:
        self._games, self._run = games, run
        self._followers: dict[int, Followers] = {}

    def analyse(self, without_big_ms: bool = False) -> list[Analysed] | None:
        run = self._run
        if without_big_ms:
            run = replace(run, options=replace(run.options, reformulation="kkt", big_m=False))

        def analysed(game: Game) -> Analysed:
            if not self._run.progress.seconds_left:
                raise OutOfTimeError
            self._followers[game.scenario] = Followers(game, run)
            return self._followers[game.scenario].analysed

        return self._in_each(analysed)

    def outcomes(self, points: list[Floats]) -> list[Reply | None] | None:
        return self._ask(Followers.outcome, points, None)

    def cuts(self, points: list[Floats], everything: bool) -> list[list[Cut]] | None:
        return self._ask(lambda followers, point: followers.cuts(point, everything), points, [])

    def stable_cuts(self, points: list[Floats]) -> list[Cut | None] | None:
        return self._ask(Followers.stable_cut, points, None)

    def certificates(self, points: list[Floats]) -> list[list[Check]] | None:
        return self._ask(
            certify,
            points,
            [Check(math.nan, math.nan, holds=False)] * len(self._run.tree.followers),
        )

    def _ask(
        self, question: Callable[[Followers, Floats], Answer], points: list[Floats], failed: Answer
    ) -> list[Answer] | None:
        def answer(game: Game) -> Answer:
            try:
                return question(self._followers[game.scenario], points[game.scenario])
            except SolverError:
                return failed

        return self._in_each(answer)

    def _in_each(self, work: Callable[[Game], Answer]) -> list[Answer] | None:
        try:
            mine = {game.scenario: work(game) for game in self._games}
        except OutOfTimeError:
            mine = {}
        answers = {
            key: each for own in self._run.tree.ranks.gather(mine) for key, each in own.items()
        }
        if len(answers) < self._run.tree.scenario_count:
            return None
        return [answers[scenario] for scenario in range(len(answers))]
