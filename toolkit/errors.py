"""The errors that reach users, each as one message with an exit code."""

import difflib
import re
import traceback
from collections.abc import Iterable, Sequence

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
"""A name from a file may hold these, which would break the line or steer the terminal."""


class InputError(Exception):
    """Bad usage, a bad input file or an error in the user's model."""


class SolverError(Exception):
    """A solver gave no trustworthy answer, even after retries."""


class ContradictionError(SolverError):
    """What a run has claimed cannot all be true."""


def exit_code(error: BaseException) -> int:
    if isinstance(error, InputError):
        return 2
    return 3 if isinstance(error, KeyboardInterrupt) else 1


def error_line(error: BaseException) -> str:
    """What the terminal shows in place of a traceback."""
    if isinstance(error, InputError | SolverError):
        return f"error: {_CONTROL.sub(lambda found: repr(found[0])[1:-1], str(error))}"
    if isinstance(error, KeyboardInterrupt):
        return "error: interrupted"
    frames = traceback.extract_tb(error.__traceback__)
    place = f" at {frames[-1].filename}:{frames[-1].lineno}" if frames else ""
    return (
        f"error: unexpected {type(error).__name__}{place}: {error} "
        "(set TOOLKIT_TRACEBACK=1 for the traceback)"
    )


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    by_folded_name = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded_name, n=1)
    if nearest:
        return f"unknown {kind} '{name}'; did you mean '{by_folded_name[nearest[0]]}'?"
    if not by_folded_name:
        return f"unknown {kind} '{name}'; there are none"
    return f"unknown {kind} '{name}'; known: {listed(sorted(by_folded_name.values()), 20)}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first `most` names with commas between them, and how many more there are."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
