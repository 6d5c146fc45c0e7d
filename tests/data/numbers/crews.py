"""Six scenarios of 12 integers. The optimum is 271."""

import pyomo.environ as pyo
from mpisppy.utils import sputils

WAGE = (10, 11, 13)
DAYS = [  # Work in four shops, and what one worker of each of three crews does there.
    ([5, 7, 5, 6], [[0.6, 1.0, 1.3, 1.2], [1.2, 0.9, 1.3, 1.0], [0.6, 1.0, 0.5, 1.4]]),
    ([3, 6, 5, 4], [[1.1, 0.7, 1.5, 1.4], [1.0, 1.2, 0.7, 0.7], [0.8, 1.2, 0.7, 1.5]]),
    ([4, 8, 9, 5], [[0.6, 1.1, 0.7, 1.2], [1.1, 0.9, 1.1, 1.1], [0.5, 1.0, 1.1, 1.0]]),
    ([3, 4, 5, 2], [[1.5, 1.0, 1.2, 1.2], [0.7, 0.6, 1.1, 0.6], [0.9, 1.4, 1.4, 0.6]]),
    ([7, 7, 2, 5], [[1.5, 1.4, 1.2, 0.7], [0.8, 1.2, 1.3, 0.5], [0.7, 1.4, 0.6, 1.2]]),
    ([7, 4, 8, 8], [[1.4, 0.8, 1.3, 1.5], [0.8, 1.3, 0.8, 0.7], [0.8, 1.3, 0.6, 1.2]]),
]


def inparser_adder(cfg):
    cfg.num_scens_required()


def kw_creator(cfg):
    return {}


def scenario_names_creator(num_scens, start=None):
    return [f"day{i}" for i in range(len(DAYS))]


def scenario_creator(name):
    work, rate = DAYS[sputils.extract_num(name)]
    crews, shops = range(3), range(4)
    m = pyo.ConcreteModel()
    m.hire = pyo.Var(crews, within=pyo.NonNegativeReals)
    m.send = pyo.Var(crews, shops, within=pyo.NonNegativeIntegers)
    m.staff = pyo.Constraint(crews, rule=lambda m, i: sum(m.send[i, j] for j in shops) <= m.hire[i])
    m.done = pyo.Constraint(
        shops, rule=lambda m, j: sum(rate[i][j] * m.send[i, j] for i in crews) >= work[j]
    )
    m.cost = pyo.Objective(expr=sum(WAGE[i] * m.hire[i] for i in crews))
    sputils.attach_root_node(m, m.cost.expr, [m.hire])
    return m


def scenario_denouement(rank, name, model):
    pass
