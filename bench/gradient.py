"""What a gradient by every toll, capacity and OD pair costs, beside a cold equilibrium."""

import time
from pathlib import Path

from bench.parts import main, read
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.response import Objective
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import engine_settings


def region(folder: Path) -> None:
    """ChicagoRegional. The gradient's time includes its set-up, and the equilibrium's has no files or tables."""
    import scipy.sparse.linalg  # noqa: F401  # so that its import is in neither time

    case = read(folder, "ChicagoRegional")
    for gap in (1e-4, 1e-8, 1e-12):
        settings = engine_settings(AssignParameters(**case, gap=gap))
        clock = [(time.perf_counter(), time.process_time())]
        equilibrium = Equilibrium(case["network"], settings).solve()
        clock.append((time.perf_counter(), time.process_time()))
        gradient = equilibrium.response().gradient(Objective(time=1))
        count = len(gradient.toll) + len(gradient.column("capacity")) + len(gradient.trips[0])
        clock.append((time.perf_counter(), time.process_time()))
        (cold, cold_cpu), (own, own_cpu) = ((b[0] - a[0], b[1] - a[1]) for a, b in zip(clock, clock[1:], strict=False))
        print(
            f"gap {gap:g}: equilibrium {cold:.2f} s, {count:,} derivatives {own:.2f} s; "
            f"ratio {own / cold:.2f}, or {own_cpu / cold_cpu:.2f} in processor time"
        )


if __name__ == "__main__":
    main(__doc__, region)
