"""Records of av-links in format 1 do not name their designs. Only those whose place is certain may be used."""

import heapq

import numpy as np
import pytest

from pyrel.migrations.checkpoints import records_by_start


def written(rng, tasks, threads):
    """The records in the order in which they end. A task takes some time before its first iteration."""
    free, records = [1.0] * threads, []
    for task in range(tasks):
        first = heapq.heappop(free) + rng.uniform(0.01, 0.3)
        last = first + rng.uniform(0.3, 2)
        heapq.heappush(free, last + 0.001)
        records.append({"task": task, "history": [[0, 1.0, first], [1, 1e-9, last]]})
    return sorted(records, key=lambda record: record["history"][-1][2])


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
def test_no_design_gets_anothers_record(threads):
    rng, used, there = np.random.default_rng(threads), 0, 0
    for _ in range(200):
        records = written(rng, 40, threads)[: rng.integers(10, 41)]  # as a kill leaves them
        found = records_by_start(records, is_small=False)
        assert all(record["task"] == place for place, record in found.items())
        used, there = used + len(found), there + len(records)
    assert used / there >= {1: 1, 2: 0.6, 3: 0.4, 8: 0.05}[threads]


def test_records_whose_clocks_each_start_anew_are_not_used():
    rng = np.random.default_rng(0)
    records = [written(rng, 1, 1)[0] for _ in range(20)]
    assert records_by_start(records, is_small=True) == {}
