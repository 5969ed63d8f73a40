from typing_extensions import disjoint_base

from pyrel.arrays import Floats

@disjoint_base
class PathCost:
    def __init__(
        self,
        additive: Floats,
        own: Floats | None = None,
        shared: Floats | None = None,
        risk_sd: float = 0,
        risk_variance: float = 0,
    ) -> None: ...
    @property
    def arcs(self) -> int: ...
    @property
    def additive(self) -> bool: ...
