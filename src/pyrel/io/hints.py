"""What the user says of a network that its files do not."""

from dataclasses import dataclass

from pyrel.errors import check_choice, check_number


@dataclass(frozen=True)
class Hints:
    length_unit: str | None
    speed_unit: str | None
    lane_capacity: float | None
    use: str | None
    zones: str | None
    crs: str | None

    def __post_init__(self) -> None:
        if self.lane_capacity is not None:
            check_number("lane_capacity", self.lane_capacity, positive=True)
        if self.zones is not None:
            check_choice("zones", self.zones, ("zone-ids", "node-ids"))

    def for_gmns(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None and name != "crs"]
