"""One plant, in MW and dollars.

    python -m toolkit solve plant.py --risk-weight 1 --risk-level 0.95

Expected: 97,644,200,000 at capacity 1500 (the worst scenario, by hand:
          1500*140,000 + 1500*80*8760 + 23e6 + 1100*10,000*8760).
"""

import pyomo.environ as pyo
from mpisppy.utils import sputils

DEMAND = {"low": (1400, 0.6), "usual": (2200, 0.35), "high": (2600, 0.05)}


def scenario_names_creator(num_scens, start=None):
    return list(DEMAND)


def scenario_creator(name):
    m = pyo.ConcreteModel()
    m.capacity = pyo.Var(bounds=(0, 1500))
    m.output = pyo.Var(within=pyo.NonNegativeReals)
    m.on = pyo.Var(within=pyo.Binary)
    m.shed = pyo.Var(within=pyo.NonNegativeReals)
    m.built = pyo.Constraint(expr=m.output <= m.capacity)
    m.most = pyo.Constraint(expr=m.output <= 1500 * m.on)
    m.least = pyo.Constraint(expr=m.output >= 350 * m.on)
    m.balance = pyo.Constraint(expr=m.output + m.shed == DEMAND[name][0])
    m.cost = pyo.Objective(
        expr=140_000 * m.capacity + 23e6 * m.on + 8760 * (80 * m.output + 10_000 * m.shed)
    )
    m._mpisppy_probability = DEMAND[name][1]
    sputils.attach_root_node(m, 140_000 * m.capacity, [m.capacity])
    return m
