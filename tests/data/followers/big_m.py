"""A buyer with fixed charges and a shortage penalty that is never paid.

    python -m toolkit solve model.py                 # penalty 1e5 a unit, prices 0.004 to 0.009
    python -m toolkit solve model.py -p penalty=1e3  # the same follower's replies

Expected -2.2 with build = (0, 0, 1), by enumeration.
"""

import pyomo.environ as pyo

import toolkit

PRICE = [[5, 9, 4], [6, 9, 9], [4, 8, 8], [7, 9, 8]]
MARGIN = [[6, 0, -1], [6, 4, 5], [6, 4, 7]]
FIXED, INVEST = [0.5, 0.3, 0.2, 0.2], [1.1, 1.0, 0.8]
HAS, STEP, DEMAND = [100, 100, 200, 1700], [400, 500, 400], [300, 500, 600]


def model_creator(penalty=1e5, big_m=1e7):
    m, plants, towns = pyo.ConcreteModel(), range(4), range(3)
    m.build = pyo.Var(range(3), within=pyo.Binary)
    m.buy = pyo.Var(plants, towns, within=pyo.NonNegativeReals)
    m.use = pyo.Var(plants, within=pyo.Binary)
    m.short = pyo.Var(towns, within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for i in plants:
        sold = sum(m.buy[i, j] for j in towns)
        m.rows.add(sold <= HAS[i] + (STEP[i] * m.build[i] if i < 3 else 0))
        m.rows.add(sold <= big_m * m.use[i])
    for j in towns:
        m.rows.add(sum(m.buy[i, j] for i in plants) + m.short[j] == DEMAND[j])
    short = sum(m.short.values())
    m.cost = pyo.Objective(
        expr=sum(INVEST[i] * m.build[i] for i in range(3))
        + 0.003 * short
        - sum(MARGIN[i][j] / 1000 * m.buy[i, j] for i in range(3) for j in towns)
    )
    m.bill = pyo.Objective(
        expr=sum(PRICE[i][j] / 1000 * m.buy[i, j] for i, j in m.buy)
        + sum(FIXED[i] * m.use[i] for i in plants)
        + penalty * short
    )
    toolkit.add_follower(
        m, "buyer", variables=[m.buy, m.use, m.short], constraints=[m.rows], objective=m.bill
    )
    return m
