from pyrel._core.routes import Routes
from pyrel.arrays import Flags, Floats, Integers

def all_paths(
    routes: Routes, o: int, usable: Flags, most_paths: int, most_work: int
) -> tuple[tuple[Integers, Integers, Integers] | None, int]: ...
def path_sizes(routes: Routes, length: Floats, is_open: Flags, threads: int) -> Floats: ...
