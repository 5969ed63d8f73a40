"""Classes of vehicles."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

from pyrel.errors import InputError, check_number
from pyrel.network.demand import Demand
from pyrel.network.table import Columns, id_list

PathSet: TypeAlias = 'Literal["auto", "all", "generated"] | Columns'


@dataclass(frozen=True, eq=False)
class VehicleClass:
    """Vehicles that load the roads and choose their routes alike. A setting left as None is the job's.

    Args:
        name: the class's name in the results.
        demand: its trips, in vehicles.
        share: multiplies that demand, so that several classes can divide one table.
        pce: the passenger cars that one vehicle counts as.
        automated: its vehicles keep shorter headways, and so raise a link's capacity.
        banned_links: the ids of links that it may not use.
        value_of_time: money for one unit of time. This is another way to give `toll_factor`, its inverse.
        theta: the scale of its logit choice; infinity for user equilibrium.
    """

    name: str
    demand: Demand
    _: KW_ONLY
    share: float = 1.0
    pce: float = 1.0
    automated: bool = False
    banned_links: Iterable[int | str] = ()
    value_of_time: float | None = None
    toll_factor: float | None = None
    distance_factor: float | None = None
    mean_weight: float | None = None
    risk_sd: float | None = None
    risk_variance: float | None = None
    theta: float | None = None
    path_size: float | None = None
    path_set: "PathSet | None" = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise InputError(f"a class needs a name, as text, and cannot be called {self.name!r}")
        if not isinstance(self.demand, Demand):
            raise InputError(f"the demand of class {self.name} must come from pyrel.read_demand or pyrel.Demand")
        if self.value_of_time is not None and self.toll_factor is not None:
            raise InputError(f"give class {self.name} a value_of_time or a toll_factor, not both")
        object.__setattr__(self, "banned_links", tuple(id_list(self.banned_links).tolist()))
        for name in _POSITIVE + _NOT_NEGATIVE:
            value = getattr(self, name)
            if (value is not None or name in ("share", "pce")) and not (name == "theta" and value == math.inf):
                checked = check_number(f"the {name} of class {self.name}", value, positive=name in _POSITIVE)
                object.__setattr__(self, name, checked)


_POSITIVE = ("share", "pce", "value_of_time", "mean_weight", "theta")
_NOT_NEGATIVE = ("toll_factor", "distance_factor", "risk_sd", "risk_variance", "path_size")
