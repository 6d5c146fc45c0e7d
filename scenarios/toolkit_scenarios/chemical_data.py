"""A seeded generator of networks for `chemical`, since the paper's data is not public.

The numbers of plants, centres, customers, modes, links, lanes and contracts follow the paper's
section 4.3 and its tables 3 to 5. Places lie in a unit square; freight grows with distance.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from toolkit.plugin import Floats
from toolkit_scenarios.convention import check_choice

MONTHS, PRODUCTS = 12, 2


class Size(NamedTuple):
    plants: int
    centres: int
    customers: int
    modes: int
    links: int
    lanes: int
    """A lane is a link with one of its modes."""
    contracts: int


SIZES = {
    "small": Size(2, 4, 2, 1, 9, 9, 7),
    "medium": Size(5, 17, 46, 4, 75, 91, 22),
    "large": Size(14, 70, 126, 14, 328, 3190, 158),
}


class Lane(NamedTuple):
    """Places are numbered plants first, then distribution centres, then customers."""

    origin: int
    destination: int
    mode: int


@dataclass(frozen=True, kw_only=True)
class SupplyChain:
    size: Size
    lanes: list[Lane]
    months_on_the_way: list[int]
    """By lane."""
    mean_freight: Floats
    """By lane and product."""
    contracts: dict[tuple[int, int], float]
    """For a lane and product that a third party runs: the least monthly flow if it is chosen."""
    mean_demand: Floats
    """By customer, product and month."""
    capacity: Floats
    """By plant and product."""
    initial_stock: Floats
    least_stock: Floats
    holding_cost: Floats
    throughput_cost: Floats
    """These four by facility and product."""
    shortfall_cost: float


@cache
def supply_chain(instance: str, seed: int) -> SupplyChain:
    check_choice("instance", instance, tuple(SIZES))
    size, generator = SIZES[instance], np.random.default_rng(seed)
    facilities = size.plants + size.centres
    places = generator.random((facilities + size.customers, 2))
    distance = np.linalg.norm(places[:, None] - places[None], axis=2)
    supplier = _suppliers(size, distance)
    lanes = _lanes(size, supplier, distance, generator)
    season = 1 + 0.15 * np.sin(
        2 * np.pi * (np.arange(MONTHS) / MONTHS + generator.random((size.customers, PRODUCTS, 1)))
    )
    demand = generator.uniform(50, 250, (size.customers, PRODUCTS, 1)) * season
    # The monthly volume through each place, if everyone used their main supplier.
    volume = np.vstack([np.zeros((facilities, PRODUCTS)), demand.mean(axis=2)])
    for place in reversed(range(size.plants, len(places))):
        volume[supplier[place]] += volume[place]
    length = np.array([distance[lane.origin, lane.destination] for lane in lanes])
    slowness = np.array([(lane.mode + 1) / size.modes for lane in lanes])
    between_facilities = np.array([lane.destination < facilities for lane in lanes])
    rate = (10 + 100 * length * (1.2 - 0.4 * slowness)) * np.where(between_facilities, 0.6, 1.0)
    freight = rate[:, None] * generator.uniform(0.9, 1.1, (len(lanes), PRODUCTS))
    contracts = {}
    for pair in generator.choice(len(lanes) * PRODUCTS, size.contracts, replace=False).tolist():
        lane, product = divmod(pair, PRODUCTS)
        freight[lane, product] *= 0.85
        through = min(volume[lanes[lane].origin, product], volume[lanes[lane].destination, product])
        contracts[lane, product] = round(10 + through * generator.uniform(0.4, 0.9))
    typical = volume[: size.plants].mean(axis=0)
    return SupplyChain(
        size=size,
        lanes=lanes,
        months_on_the_way=(between_facilities * (0.5 + 2.5 * length * slowness))
        .astype(int)
        .tolist(),
        mean_freight=freight.round(2),
        contracts=dict(sorted(contracts.items())),
        mean_demand=demand.round(),
        capacity=(1.05 * volume[: size.plants] + 0.1 * typical).round(),
        initial_stock=(
            20 + volume[:facilities] * generator.uniform(0.8, 1.4, (facilities, PRODUCTS))
        ).round(),
        least_stock=(0.1 * volume[:facilities]).round(),
        holding_cost=generator.uniform(2, 6, (facilities, PRODUCTS)).round(2),
        throughput_cost=generator.uniform(2, 8, (facilities, PRODUCTS)).round(2),
        shortfall_cost=400.0,
    )


def _suppliers(size: Size, distance: Floats) -> dict[int, int]:
    """Each centre's nearest plant, and each customer's nearest centre."""
    plants, facilities = size.plants, size.plants + size.centres
    return {
        place: int(distance[place, :plants].argmin())
        if place < facilities
        else plants + int(distance[place, plants:facilities].argmin())
        for place in range(plants, len(distance))
    }


def _lanes(
    size: Size, supplier: dict[int, int], distance: Floats, generator: np.random.Generator
) -> list[Lane]:
    """The links to main suppliers, then other short ones; each with one mode or more."""
    links = [(origin, place) for place, origin in supplier.items()]
    others = [
        (origin, place)
        for origin in range(size.plants + size.centres)
        for place in supplier
        if origin != place and origin != supplier[place]
    ]
    lengths = np.array([distance[link] for link in others]) + 0.5 * generator.random(len(others))
    links += [others[index] for index in np.argsort(lengths)[: size.links - len(links)]]
    priority = generator.random((len(links), size.modes))
    priority[np.arange(len(links)), generator.integers(size.modes, size=len(links))] = -1
    chosen = np.sort(np.argsort(priority, axis=None)[: size.lanes]).tolist()
    return [Lane._make((*links[index // size.modes], index % size.modes)) for index in chosen]
