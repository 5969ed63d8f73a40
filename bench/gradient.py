"""What a gradient by every toll, capacity and OD pair costs, beside a cold equilibrium."""

import time
from pathlib import Path

import numpy as np

from bench.parts import main, read
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.response import Objective
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import engine_settings


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def region(folder: Path) -> None:
    """ChicagoRegional. The gradient's time includes its set-up and SciPy's import, and nothing is read or written."""
    case = read(folder, "ChicagoRegional")
    for gap in (1e-4, 1e-8, 1e-12):
        settings = engine_settings(AssignParameters(**case, gap=gap))
        started = _clocks()
        equilibrium = Equilibrium(case["network"], settings).solve()
        solved = _clocks()
        gradient = equilibrium.response().gradient(Objective(time=1))
        count = len(gradient.toll) + len(gradient.column("capacity")) + len(gradient.trips[0])
        own, cold = _clocks() - solved, solved - started
        print(
            f"gap {gap:g}: equilibrium {cold[0]:.2f} s, {count:,} derivatives {own[0]:.2f} s; "
            f"ratio {own[0] / cold[0]:.2f}, or {own[1] / cold[1]:.2f} in processor time"
        )


if __name__ == "__main__":
    main(__doc__, region)
