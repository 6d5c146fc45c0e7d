"""Under mpiexec: the command line, with MISHAP in a job of the last rank while work overlaps."""

import os
import signal
import sys
import time

from support import delays
from toolkit import SolverError
from toolkit.cli.main import main
from toolkit.parallel.ranks import world
from toolkit_lshaped.subproblems.worker import Worker

mishap, ranks, solve, points = sys.argv[1], world(), Worker.solve, set()


def upset(worker, task, question):
    is_new = question.point.tobytes() not in points
    points.add(question.point.tobytes())
    if len(points) >= 4 and ranks.rank == 1 and mishap == "error beside a long job":
        time.sleep(600)
    if is_new and len(points) == 4 and ranks.rank == ranks.size - 1:
        if mishap == "signal":
            os.kill(os.getpid(), signal.SIGUSR1)
        elif mishap == "solver":
            raise SolverError("planted")
        elif mishap == "memory":
            raise MemoryError
        elif mishap != "none":
            time.sleep(0.5)
            raise RuntimeError("planted")
    return solve(worker, task, question)


delays.install()
delays.reseed(0)
Worker.solve = upset
sys.exit(main(sys.argv[2:]))
