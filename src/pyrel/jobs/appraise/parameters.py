"""The parameters of `appraise`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from pyrel.errors import InputError, check_distinct
from pyrel.inputs.table import Columns
from pyrel.jobs.appraise.scheme import Scheme, schemes_of
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.parameters import TaskParameters
from pyrel.jobs.common.periods import PeriodParameters
from pyrel.network import Network
from pyrel.settings import Form, Parameters, Setting

_One = Scheme | Network | Columns
_GROUP, _LIFE = "Appraisal", ("years", "discount_rate", "annualisation")


@dataclass(frozen=True, kw_only=True)
class Values(Parameters):
    """What things are worth. None has a default, since none would suit every country."""

    reliability_ratio: Annotated[
        float | None,
        Setting(
            "What a unit of standard deviation is worth, over a unit of mean time. Without it, reliability is worth "
            "what drivers' risk_sd or risk_variance says, and is no part of the benefit if they have neither.",
            _GROUP,
        ),
    ] = None
    distance_cost: Annotated[
        float | None,
        Setting("Money for one vehicle's unit of length. Default: distance_factor times the value of time.", _GROUP),
    ] = None
    years: Annotated[
        int | None, Setting("For how many years a scheme gives its benefits.", _GROUP, least=1, most=1000)
    ] = None
    discount_rate: Annotated[
        float | None, Setting("The real rate for a year.", _GROUP, below=1, rule="is a fraction, so 3.5% is 0.035")
    ] = None
    annualisation: Annotated[
        float | None,
        Setting("How many times a year the demand travels, or with periods, the days in a year.", _GROUP, above=0),
    ] = None
    accuracy: Annotated[
        float,
        Setting(
            "Equilibria are tightened until a saving's error is at most this share of it.", _GROUP, above=0, most=1
        ),
    ] = 0.01


@dataclass(frozen=True, kw_only=True)
class AppraiseParameters(AssignParameters, PeriodParameters, Values, TaskParameters):
    """A base, the schemes, and the values. `scheme` becomes a list of `Scheme`."""

    scheme: Annotated[
        _One | Sequence[_One] | Mapping[str, _One],
        Setting(
            "A whole network, a table of changes to the base, or a TOML file of schemes with their demand and costs. "
            "Repeat it for more.",
            _GROUP,
            form=Form.RECORDS,
            record=Scheme,
        ),
    ]
    gap: float = 1e-6

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "scheme", schemes_of(self.scheme))
        check_distinct("schemes", [each.name for each in self.schemes])
        if self.path_flows == "solver":
            raise InputError("a benefit would depend on chance with the solver's path flows; leave path_flows out")
        if 0 < len(lacking := [name for name in _LIFE if getattr(self, name) is None]) < len(_LIFE):
            raise InputError(f"a net present value also needs {' and '.join(lacking)}; none is assumed")

    @property
    def schemes(self) -> list[Scheme]:
        return schemes_of(self.scheme)
