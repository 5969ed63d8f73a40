"""Independent tasks: on this machine's cores or on a Dask cluster, and never twice if there is a checkpoint."""

from pyrel.work.cluster import Scheduler, connected
from pyrel.work.digest import is_default
from pyrel.work.tasks import Record
from pyrel.work.workers import Workers

__all__ = ["Record", "Scheduler", "Workers", "connected", "is_default"]
