from typing_extensions import disjoint_base

from pyrel.arrays import Floats, Integers

@disjoint_base
class Forest:
    def __init__(
        self,
        arcs: int,
        paths: Integers,
        steps: Integers,
        flow: Floats,
        fork: Integers,
        end: Integers,
        arc: Integers,
        threads: int,
    ) -> None: ...
    @property
    def arcs(self) -> int: ...
    @property
    def trees(self) -> int: ...
    @property
    def depth(self) -> int: ...
    def last_arcs(self) -> Integers: ...
    def sums(self, by_arc: Floats) -> Floats: ...
    def through(self, by_path: Floats) -> Floats: ...
    def load(self, by_path: Floats) -> Floats: ...
