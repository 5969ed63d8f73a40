"""Delay functions: how a link's travel time grows with its flow. Each is one module, and one entry in `DELAYS`."""

from collections.abc import Callable

from pyrel.delay.akcelik import Akcelik
from pyrel.delay.bpr import Bpr
from pyrel.delay.bpr2 import Bpr2
from pyrel.delay.conical import Conical
from pyrel.delay.function import Curve, Delay, Links
from pyrel.delay.inrets import Inrets
from pyrel.delay.per_link import Queues, require_bpr
from pyrel.delay.polynomial import Polynomial
from pyrel.delay.queue import Queue
from pyrel.delay.qvdf import Qvdf
from pyrel.delay.signal import Signal
from pyrel.delay.table import Tabulated

DELAYS: dict[str, Callable[[Links], Delay]] = {
    "bpr": Bpr,
    "conical": Conical,
    "akcelik": Akcelik,
    "queue": Queue,
    "bpr2": Bpr2,
    "inrets": Inrets,
    "polynomial": Polynomial,
    "signal": Signal,
    "qvdf": Qvdf,
    "table": Tabulated,
}

__all__ = ["DELAYS", "Bpr", "Curve", "Delay", "Links", "Queue", "Queues", "require_bpr"]
