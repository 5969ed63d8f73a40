"""The settings that choose among measurements by when they were made."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any

from pyrel.errors import InputError
from pyrel.measurements.days import zone_named
from pyrel.measurements.selection import Selection, as_text, hours_text
from pyrel.measurements.stamps import ORDERS
from pyrel.settings import Form, Parameters, Setting

GROUP = "Measurements"


@dataclass(frozen=True, kw_only=True)
class SelectionParameters(Parameters):
    """Lists, pairs and dates become the text that the command would take."""

    hours: Annotated[
        str | Sequence[str] | Sequence[float] | None,
        Setting(
            "Use measurements from one time of day up to another: 16-17, 6:30-9 or 22-2. It is needed if they cover "
            "more than one hour.",
            GROUP,
            form=Form.WORDS,
        ),
    ] = None
    weekdays: Annotated[
        str | Iterable[str] | None, Setting("Use these days of the week: mon-fri or tue,wed.", GROUP, form=Form.WORDS)
    ] = None
    dates: Annotated[
        str | int | date | Iterable[str | int | date] | None,
        Setting(
            "Use these dates and ranges, but not those after the word except: "
            "'2019-10-01..2019-10-31 except 2019-10-14'.",
            GROUP,
            form=Form.WORDS,
        ),
    ] = None
    date_order: Annotated[
        str | None,
        Setting("How to read a date such as 01/02/2024 or 24/01/02, if no other date shows it.", GROUP, choices=ORDERS),
    ] = None
    time_zone: Annotated[
        str | None,
        Setting(
            "The roads' time zone, such as America/Los_Angeles. Time stamps in UTC, or with an offset, are put on its "
            "clock.",
            GROUP,
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, text in (("hours", hours_text), ("weekdays", as_text), ("dates", as_text)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, text(value))
        if self.time_zone is not None:
            object.__setattr__(self, "time_zone", str(self.time_zone))
            zone_named(self.time_zone)
        self.selection()

    def selection(self) -> Selection:
        texts: tuple[Any, Any, Any] = self.hours, self.weekdays, self.dates
        return Selection.of(*texts, self._hours_by_period())

    def _hours_by_period(self) -> dict[str, str]:
        return {}


@dataclass(frozen=True, kw_only=True)
class PeriodSelectionParameters(SelectionParameters):
    """Of a job that takes the measurements of several periods."""

    periods: Annotated[
        Mapping[str, str | Sequence[float]] | str | None,
        Setting("Cut the measurements of each day into named periods: am=6-10,md=10-16.", GROUP, form=Form.NAMES),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.periods is not None:
            object.__setattr__(self, "periods", self._hours_by_period())

    def _hours_by_period(self) -> dict[str, str]:
        if (value := self.periods) is None:
            return {}
        pairs: Any = [item.partition("=")[::2] for item in value.split(",")] if isinstance(value, str) else None
        pairs = list(value.items()) if isinstance(value, Mapping) else pairs
        periods = {str(name).strip(): hours_text(hours) for name, hours in pairs or ()}
        if pairs is None or len(periods) < len(pairs) or not all([*periods, *periods.values()]):
            raise InputError(f"periods is {value!r}, and should give each name its hours, as am=6-10,md=10-16")
        return periods
