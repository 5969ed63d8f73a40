from typing_extensions import disjoint_base

from pyrel.arrays import Floats, Integers

CLOSING_SCORE: float

@disjoint_base
class Pay:
    def __init__(
        self,
        kind: Integers,
        demand: Floats,
        centre: Floats,
        spread: Floats,
        floor: Floats,
        cap: Floats,
        first: Integers,
        value: Floats,
        tail: Floats,
        coin: float,
        threads: int,
    ) -> None: ...
    @property
    def trips(self) -> int: ...
    def users(self, price: Floats) -> Floats: ...
    def respond(self, cost: Floats, guess: Floats, blur: float) -> Floats: ...
    def prices_for(self, users: Floats, guess: Floats) -> Floats: ...
    def lower(self, price: Floats) -> Floats: ...
