"""Networks of the IEEE PES Power Grid Library, read from its MATPOWER files."""

from typing import NamedTuple

from ..datasets import DATA

BASE_MVA = 100


class Unit(NamedTuple):
    bus: int
    capacity: float
    price: float


class Line(NamedTuple):
    source: int
    target: int
    susceptance: float  # MW for a radian
    rating: float


class Network(NamedTuple):
    """Buses are numbered from 0, in the order of the file."""

    loads: list[float]
    units: list[Unit]
    lines: list[Line]


def _table(text, name):
    after_opening = text.partition(f"mpc.{name} = [")[2]
    for line in after_opening.partition("];")[0].splitlines():
        numbers = line.partition("%")[0].replace(";", " ").split()
        if numbers:
            yield [float(number) for number in numbers]


def read_network(case):
    """Only units that make real power are kept, each with the linear term of its cost."""
    text = (DATA / "pglib" / f"pglib_opf_{case}.m").read_text()
    buses = list(_table(text, "bus"))
    position = {bus[0]: index for index, bus in enumerate(buses)}
    units = [
        Unit(bus=position[generator[0]], capacity=generator[8], price=cost[5])
        for generator, cost in zip(_table(text, "gen"), _table(text, "gencost"), strict=True)
    ]
    lines = [
        Line(position[line[0]], position[line[1]], BASE_MVA / line[3], rating=line[5])
        for line in _table(text, "branch")
    ]
    return Network(
        loads=[bus[2] for bus in buses],
        units=[unit for unit in units if unit.capacity > 0],
        lines=lines,
    )
