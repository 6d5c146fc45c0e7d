"""A buyer with fixed charges who cannot avoid a shortage.

    python -m toolkit solve model.py                 # penalty 1e8, prices 5 to 9
    python -m toolkit solve model.py -p penalty=1e4  # the same replies

Expected -157,500 with build = (0, 1), by enumeration with a lexicographic follower.
"""

import pyomo.environ as pyo

import toolkit

PRICE = [[9, 8, 5, 7], [6, 8, 8, 5], [9, 5, 8, 5]]
MARGIN = [[2, 6, -1, 2], [-1, -1, 6, 1]]
YIELD = [[0.5, 1, 0.5, 0.5], [1, 1, 0.5, 1], [0.5, 0.5, 1, 1]]
CO2 = [[3, 3, 2, 1], [3, 1, 1, 1], [1, 2, 0, 3]]
FIXED, INVEST, HAS, STEP, DEMAND = [4, 3, 2], [10, 1], [2, 0, 13], [6, 4], [6, 6, 6, 2]
U = 10_000


def model_creator(penalty=1e8):
    m, plants, towns = pyo.ConcreteModel(), range(3), range(4)
    m.build = pyo.Var(range(2), within=pyo.Binary)
    m.buy = pyo.Var(plants, towns, within=pyo.NonNegativeReals)
    m.use = pyo.Var(plants, within=pyo.Binary)
    m.short = pyo.Var(towns, within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for i in plants:
        sold = sum(m.buy[i, j] for j in towns)
        m.rows.add(sold <= U * (HAS[i] + (STEP[i] * m.build[i] if i < 2 else 0)))
        m.rows.add(sold <= 30 * U * m.use[i])
    for j in towns:
        m.rows.add(sum(YIELD[i][j] * m.buy[i, j] for i in plants) + m.short[j] == U * DEMAND[j])
    m.rows.add(sum(CO2[i][j] * m.buy[i, j] for i, j in m.buy) <= 14 * U)
    short = sum(m.short.values())
    m.profit = pyo.Objective(
        sense=pyo.maximize,
        expr=sum(MARGIN[i][j] * m.buy[i, j] for i in range(2) for j in towns)
        - U * sum(INVEST[i] * m.build[i] for i in range(2))
        - 3 * short,
    )
    m.bill = pyo.Objective(
        expr=sum(PRICE[i][j] * m.buy[i, j] for i, j in m.buy)
        + U * sum(FIXED[i] * m.use[i] for i in plants)
        + penalty * short
    )
    toolkit.add_follower(
        m, "buyer", variables=[m.buy, m.use, m.short], constraints=[m.rows], objective=m.bill
    )
    return m
