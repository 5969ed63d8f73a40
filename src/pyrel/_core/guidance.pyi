from pyrel._core.forest import Forest
from pyrel._core.graph import Graph
from pyrel.arrays import Floats, Integers

def gather(forest: Forest, paths: Integers, first: Integers) -> Floats: ...
def untangle(
    graph: Graph, flows: Floats, destination: Integers, threads: int
) -> tuple[Integers, Floats, Floats, Integers]: ...
def guided_times(
    graph: Graph,
    arcs: Integers,
    share: Floats,
    first: Integers,
    time: Floats,
    origin: Integers,
    first_pair: Integers,
    threads: int,
) -> Floats: ...
