from typing_extensions import disjoint_base

from pyrel._core.costs import PathCost
from pyrel._core.routes import Routes
from pyrel.arrays import Floats, Integers

@disjoint_base
class Renewal:
    def __init__(self, routes: Routes, like: PathCost, threads: int) -> None: ...
    @property
    def lowest(self) -> Floats: ...
    def renew(
        self,
        origins: Integers,
        cost: PathCost,
        *,
        search: bool = True,
        gain: float = ...,
        keep: float = ...,
        labels_at_node: int = ...,
        work: int = ...,
    ) -> Floats: ...

def adopt(routes: Routes, o: int, flow: Floats, fork: Integers, end: Integers, arc: Integers) -> None: ...
