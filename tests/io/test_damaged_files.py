"""Whatever is done to a file, reading it gives data or an InputError."""

import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyrel
from tests.io.test_plain import LINKS
from tests.io.test_tntp import NET, TRIPS

SCRAPS = [*'\t\n\r ;:,.~<>"-+e09', "", "inf", "nan", "1e999", "9" * 25, "Origin", "é", "\0", "\x0c", "٣", "\u2028"]
EDITS = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 12), st.sampled_from(SCRAPS)), min_size=1, max_size=5)


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize(
    ("read", "clean"),
    [
        (pyrel.read_network, NET),
        (pyrel.read_demand, TRIPS),
        (pyrel.read_network, LINKS),
        (pyrel.read_demand, "origin;destination;demand\n1;2;3,5\n2;1;4\n"),
    ],
    ids=["net", "trips", "links", "pairs"],
)
@settings(max_examples=int(os.environ.get("PYREL_FUZZ", 200)))
@given(edits=EDITS)
def test_edits(tmp_path_factory, read, clean, edits):
    path, text = tmp_path_factory.getbasetemp() / "damaged", clean
    for at, cut, scrap in edits:
        at %= len(text) + 1
        text = text[:at] + scrap + text[at + (cut if cut > 8 else cut % 2) :]
    path.write_bytes(text.encode())
    try:
        assert isinstance(read(path), pyrel.Network | pyrel.Demand)
    except pyrel.InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017
