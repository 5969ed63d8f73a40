"""The settings that say what measured times mean."""

from dataclasses import dataclass
from typing import Annotated

from pyrel.errors import InputError
from pyrel.inputs.table import Columns
from pyrel.measurements.parameters import GROUP, PeriodSelectionParameters
from pyrel.measurements.times.segments import SEGMENTS
from pyrel.measurements.times.units import SPEEDS
from pyrel.network.units import SECONDS
from pyrel.settings import Setting


@dataclass(frozen=True, kw_only=True)
class MeasurementParameters(PeriodSelectionParameters):
    """Which readings are used, where they lie, and their units."""

    segments: Annotated[
        Columns | None,
        Setting(
            "A table of segment (or tmc, or station), link_id and perhaps share, which puts segments on links. "
            "Default: the network's column segment.",
            GROUP,
            table=SEGMENTS,
        ),
    ] = None
    times_unit: Annotated[
        str | None,
        Setting(
            "The unit of the measured times. Default: what their heading says, or else that of free_flow_time.",
            GROUP,
            choices=tuple(SECONDS),
        ),
    ] = None
    times_speed_unit: Annotated[
        str | None,
        Setting(
            "The unit of measured speeds. It also says that a wide table holds speeds.", GROUP, choices=tuple(SPEEDS)
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.times_unit and self.times_speed_unit:
            raise InputError("the readings are times or speeds, so give times_unit or times_speed_unit, and not both")
