"""Finding the rows that have come before, in eight bytes a row."""

import numpy as np

from pyrel.arrays import Flags, Floats, Integers

_LONGEST_RUN = 1 << 22  # keys, which bounds the memory of a merge
_HASH_BITS, _HASHES = 16, 65_521


class Seen:
    """A set of keys, in sorted runs that are merged as they come to be of like size.

    The lowest bits of an entry are a hash of the first value that its key came with.
    """

    def __init__(self) -> None:
        self._runs: list[Integers] = []

    def repeated(self, keys: Integers, values: Floats, suspect: Flags) -> tuple[Flags, Flags]:
        """Add some keys, and say which are not new, and which of those had another value.

        Only `suspect` ones can have come in an earlier call.
        """
        hashes = np.nan_to_num(values).astype(np.float32).view(np.uint32) % _HASHES
        entries = (keys << _HASH_BITS) + hashes
        ordered, again, first = np.sort(entries), np.zeros(len(keys), bool), entries.copy()
        if (np.diff(ordered >> _HASH_BITS) == 0).any():
            _, place, which = np.unique(keys, return_index=True, return_inverse=True)
            again, first = place[which] != np.arange(len(keys)), entries[place[which]]
        rows = np.flatnonzero(suspect)
        rows = rows[np.argsort(keys[rows])]
        sought = keys[rows]
        for run in self._runs if len(rows) else ():
            near = run.take(np.searchsorted(run, sought << _HASH_BITS), mode="clip")
            found = near >> _HASH_BITS == sought
            again[rows[found]], first[rows[found]] = True, near[found]
        new = np.sort(entries[~again]) if again.any() else ordered
        while self._runs and len(self._runs[-1]) <= min(2 * len(new), _LONGEST_RUN - len(new)):
            new = np.concatenate([self._runs.pop(), new])
            new.sort(kind="stable")
        if len(new):
            self._runs.append(new)
        return again, first != entries
