from typing_extensions import disjoint_base

from pyrel._core.cch import Metric
from pyrel._core.costs import PathCost
from pyrel._core.path_store import PathStore
from pyrel.arrays import Flags, Floats, Integers

@disjoint_base
class Cycles:
    def __init__(
        self,
        store: PathStore,
        cost: PathCost,
        keys: Integers,
        usable: Flags,
        tolerance: float,
        threads: int,
        metric: Metric | None = None,
    ) -> None: ...
    def arrays(self) -> tuple[Integers, Floats, tuple[Integers, Integers, Integers]]: ...

def independent_rows(data: Floats, indices: Integers, start: Integers, columns: int) -> Flags: ...
