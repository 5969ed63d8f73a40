"""The parameters of `compare`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from pyrel.inputs.table import Columns
from pyrel.jobs.common.result import JobResult
from pyrel.measurements import COUNTS, PeriodSelectionParameters
from pyrel.settings import Form, Setting


@dataclass(frozen=True)
class CompareParameters(PeriodSelectionParameters):
    """A result, and what it is compared with."""

    a: Annotated[JobResult, Setting("A result.", form=Form.RESULT)]
    b: Annotated[JobResult | Columns, Setting("Another, or a table of counts.", form=Form.RESULT, table=COUNTS)]
    _: KW_ONLY
    time_unit: Annotated[str | None, Setting("The unit of time of a result that names none.", "Input")] = None
