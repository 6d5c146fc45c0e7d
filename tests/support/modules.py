"""A small Pyomo module that tests can vary."""

import textwrap

TEMPLATE = """\
import pyomo.environ as pyo
from mpisppy.utils import sputils
{top}
def scenario_names_creator(num_scens, start=None):
    return [f"s{{number}}" for number in range(num_scens or 3)]

def scenario_creator(name{keywords}):
    number = int(name[1:])
    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(0, 100))
    m.sell = pyo.Var(bounds=(0, 20 + 20 * number))
    m.stock = pyo.Constraint(expr=m.sell <= m.order)
    m.cost = pyo.Objective(expr=2 * m.order - 5 * m.sell)
    first = [m.order]
{body}
    sputils.attach_root_node(m, 0, first)
    return m
"""
OPTIMUM = 80 - 5 * 100 / 3
"""Of the unchanged module: order 40, and sell 20, 40 or 40."""


def write_module(folder, body="", top="", keywords=""):
    path = folder / "model.py"
    body = textwrap.indent(textwrap.dedent(body), "    ")
    path.write_text(TEMPLATE.format(body=body, top=textwrap.dedent(top), keywords=keywords))
    return path
