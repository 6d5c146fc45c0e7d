"""Under mpiexec: the command line, with MISHAP in a job of the last rank while work overlaps."""

import os
import signal
import sys
import time
from unittest.mock import Mock

from support import delays
from toolkit import SolverError
from toolkit.cli.main import main
from toolkit.parallel.ranks import world
from toolkit.parallel.work_queue import WorkQueue
from toolkit_lshaped.subproblems.worker import Worker

mishap, ranks, solve, points = sys.argv[1], world(), Worker.solve, set()

when = 1 if mishap == "error beside a long job" else 4
"""At which point. The run cannot get beyond that of the long job."""


class OddError(Exception):
    """It cannot be unpickled."""

    def __init__(self, one, other):
        super().__init__(f"{one} {other}")


def upset(worker, task, question):
    is_new = question.point.tobytes() not in points
    points.add(question.point.tobytes())
    if len(points) >= when and ranks.rank == 1 and mishap == "error beside a long job":
        time.sleep(600)
    if is_new and len(points) == when and ranks.rank == ranks.size - 1:
        if mishap == "signal":
            os.kill(os.getpid(), signal.SIGUSR1)
        elif mishap == "solver":
            raise SolverError("planted")
        elif mishap == "memory":
            raise MemoryError
        elif mishap == "odd error":
            raise OddError("planted", "twice")
        else:
            time.sleep(0.5)
            raise RuntimeError("planted")
    return solve(worker, task, question)


delays.install()
delays.reseed(0)
Worker.solve = upset
if ranks.rank == ranks.size - 1:  # It keeps its tasks, so that it is sure to meet the mishap.
    WorkQueue._give = Mock()
if mishap == "error in the mail" and ranks.rank == ranks.size - 1:
    Worker.solve, WorkQueue._reply = solve, Mock(side_effect=RuntimeError("planted"))
sys.exit(main(sys.argv[2:]))
