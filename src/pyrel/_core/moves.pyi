from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from typing_extensions import disjoint_base

from pyrel._core.costs import PathCost
from pyrel._core.routes import Routes
from pyrel.arrays import Integers

@disjoint_base
class Moves:
    def __init__(
        self, classes: Sequence[tuple[Routes, Integers, PathCost, float, float]], keys: NDArray[np.uint64], threads: int
    ) -> None: ...
    @property
    def forks(self) -> int: ...
    @property
    def arcs(self) -> int: ...
    @property
    def count(self) -> int: ...
    def apply(self) -> None: ...
