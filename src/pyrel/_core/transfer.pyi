from typing import Any

from pyrel._core.routes import Routes
from pyrel.arrays import Floats, Integers

def arc_type(arcs: int) -> Any: ...
def export(routes: Routes, flow: Floats, fork: Integers, end: Integers, arc: Integers, threads: int) -> None: ...
def adopt(
    routes: Routes,
    tree_of: Integers,
    paths: Integers,
    steps: Integers,
    flow: Floats,
    fork: Integers,
    end: Integers,
    arc: Integers,
    present: Integers,
    threads: int,
) -> None: ...
