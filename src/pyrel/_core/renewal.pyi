from typing_extensions import disjoint_base

from pyrel._core.costs import PathCost
from pyrel._core.hierarchy import Metric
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
        metric: Metric | None = None,
        *,
        search: bool = True,
        gain: float = ...,
        worth: float = ...,
        keep: float = ...,
        labels_at_node: int = ...,
        work: int = ...,
    ) -> Floats: ...
