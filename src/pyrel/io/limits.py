"""The most that an input file may hold. A reader turns these ValueErrors into its own message."""

LARGEST_FILE, MOST_ROWS = 8 << 30, 400_000_000
_MOST_PACKING, _SMALL = 200, 32 << 20  # real readings pack to about a twentieth; a small file may do as it likes


def unpacked_limit(stored: int | None) -> tuple[int, str]:
    """The most bytes, and the refusal of more. A file that is read in pieces is judged by its `stored` size."""
    if stored is None:
        return LARGEST_FILE, f"it holds more than {LARGEST_FILE >> 30} GiB; if it holds less, unpack it first"
    refusal = (
        f"it unpacks to over {_MOST_PACKING} times its size, as no measurements do; if it is sound, unpack it first"
    )
    return max(_SMALL, _MOST_PACKING * stored), refusal


def check_size(size: int) -> None:
    if size > LARGEST_FILE:
        raise ValueError(f"it holds more than {LARGEST_FILE >> 30} GiB")


def check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise ValueError(f"it has {rows:,} rows, and the most is {MOST_ROWS:,}")
