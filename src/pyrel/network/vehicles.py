"""Classes of vehicles."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal, TypeAlias

from pyrel.errors import InputError
from pyrel.inputs import forms
from pyrel.inputs.ids import is_readable
from pyrel.inputs.table import Columns, id_list
from pyrel.network.demand import Demand
from pyrel.settings import Form, Setting, check_declared, documented

PathSet: TypeAlias = Literal["auto", "all", "generated"] | Columns

# A job has these settings for all its drivers, and a class may have its own.
MEAN_WEIGHT = Setting("The cost of one unit of a trip's mean time.", "Path cost", above=0)
RISK_SD = Setting("The cost of one unit of the standard deviation of a trip's time.", "Path cost")
RISK_VARIANCE = Setting("The cost of one unit of the variance of a trip's time.", "Path cost")
VALUE_OF_TIME = Setting(
    "Money for one vehicle's unit of time, which is that of free_flow_time: 0.3 for 18 an hour, if that is in minutes. "
    "Drivers weigh tolls by it, and an appraisal values savings by it.",
    "Path cost",
    above=0,
)
TOLL_FACTOR = Setting(
    "The cost of one unit of toll; with 0, drivers ignore tolls. Default: mean_weight over value_of_time, or else the "
    "network's. Tolls with none of these are refused.",
    "Path cost",
)
DISTANCE_FACTOR = Setting("The cost of one unit of length. Default: the network's, or 0.", "Path cost")
THETA = Setting(
    "Drivers choose by logit, with shares in proportion to exp(-theta · cost). Infinity is user equilibrium.",
    "Logit",
    above=0,
    infinite=True,
)
PATH_SIZE = Setting("The weight of the path-size correction, which takes share from paths that overlap.", "Logit")
PATH_SET = Setting(
    "The paths of logit choice: all loop-free ones, generated ones, auto for all if they are few, or a table with a "
    "links column, such as an earlier result's paths.",
    "Logit",
    choices=("auto", "all", "generated"),
    table=forms.PATHS,
)


@documented
@dataclass(frozen=True, eq=False)
class VehicleClass:
    """Vehicles that load the roads and choose their routes alike. A setting that is left as None is the job's.

    Raises:
        InputError: for a setting that is out of range, or for both a `value_of_time` and a `toll_factor`.

    Example:
        >>> import pyrel
        >>> network = pyrel.Network({"from": [1], "to": [2], "cap": [1000], "fftime": [10]})
        >>> demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [800]})
        >>> cars = pyrel.VehicleClass("car", demand, share=0.75)
        >>> trucks = pyrel.VehicleClass("truck", demand, share=0.25, pce=2)
        >>> pyrel.assign(network, [cars, trucks]).links[["flow_car", "flow_truck", "pce_flow", "time_mean"]]
           flow_car  flow_truck  pce_flow  time_mean
        0     600.0       200.0    1000.0       11.5
    """

    name: Annotated[str, Setting("The class's name in the results.")]
    demand: Annotated[Demand, Setting("Its trips, in vehicles.", form=Form.DEMAND)]
    _: KW_ONLY
    share: Annotated[float, Setting("Multiplies that demand, so that classes can divide one table.", above=0)] = 1.0
    pce: Annotated[
        float | None,
        Setting("The passenger cars that one vehicle counts as. Default: what the network's files say, or 1.", above=0),
    ] = None
    automated: Annotated[bool, Setting("Its vehicles keep shorter headways, and so raise capacity.")] = False
    banned_links: Annotated[Iterable[int | str], Setting("The ids of links that it may not use.", form=Form.IDS)] = ()
    use: Annotated[
        str | None,
        Setting("It keeps to the links and turns whose allowed_uses have this. Default: its name, if some have that."),
    ] = None
    value_of_time: Annotated[float | None, VALUE_OF_TIME] = None
    toll_factor: Annotated[float | None, TOLL_FACTOR] = None
    distance_factor: Annotated[float | None, DISTANCE_FACTOR] = None
    mean_weight: Annotated[float | None, MEAN_WEIGHT] = None
    risk_sd: Annotated[float | None, RISK_SD] = None
    risk_variance: Annotated[float | None, RISK_VARIANCE] = None
    theta: Annotated[float | None, THETA] = None
    path_size: Annotated[float | None, PATH_SIZE] = None
    path_set: Annotated[PathSet | None, PATH_SET] = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and is_readable(self.name)):
            raise InputError(f"a class needs a name, as text, and cannot be called {self.name!r}")
        if not isinstance(self.demand, Demand):
            raise InputError(f"the demand of class {self.name} must come from pyrel.read_demand or pyrel.Demand")
        if self.value_of_time is not None and self.toll_factor is not None:
            raise InputError(f"give class {self.name} a value_of_time or a toll_factor, not both")
        object.__setattr__(self, "banned_links", tuple(id_list(self.banned_links).tolist()))
        check_declared(self, lambda name: f"the {name} of class {self.name}")
