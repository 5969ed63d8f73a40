"""Delay functions: how a link's travel time grows with its flow. Each is one module, and one entry here."""

from collections.abc import Callable

from pyrel.network.delay.akcelik import Akcelik
from pyrel.network.delay.bpr import Bpr
from pyrel.network.delay.conical import Conical
from pyrel.network.delay.function import Curve, Delay, Links
from pyrel.network.delay.queue import Queue

DELAYS: dict[str, Callable[[Links], Delay]] = {"bpr": Bpr, "conical": Conical, "akcelik": Akcelik, "queue": Queue}
DELAY_COLUMNS = {name: usual for delay in DELAYS.values() for name, usual in getattr(delay, "columns", {}).items()}

__all__ = ["DELAYS", "DELAY_COLUMNS", "Bpr", "Curve", "Delay", "Links", "Queue"]
