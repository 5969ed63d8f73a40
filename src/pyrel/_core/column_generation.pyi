from typing_extensions import disjoint_base

from pyrel._core.cch import Metric
from pyrel._core.costs import PathCost
from pyrel._core.path_store import PathStore
from pyrel.arrays import Floats, Integers

@disjoint_base
class ColumnGenerator:
    def __init__(self, store: PathStore, like: PathCost, threads: int) -> None: ...
    @property
    def lowest(self) -> Floats: ...
    def generate(
        self,
        origins: Integers,
        cost: PathCost,
        metric: Metric | None = None,
        *,
        bounds: Metric | None = None,
        search: bool = True,
        store: bool = True,
        gain: float = ...,
        worth: float = ...,
        keep: float = ...,
        slack: float = ...,
        labels_at_node: int = ...,
        work: int = ...,
    ) -> Floats: ...
