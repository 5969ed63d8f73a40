"""A small file that unpacks past the limit is refused early, and in little memory."""

import gzip
import struct
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.io import limits, packed

LIMIT = 64 << 20
HEAD, ROWS = b"origin,destination,demand\n", b"1,2,0\n" * (1 << 18)
NOISE = np.random.default_rng(0).bytes(300_000)
BOMBS = {
    "one member": lambda: gzip.compress(HEAD + ROWS * 48),
    "many members": lambda: gzip.compress(HEAD) + gzip.compress(ROWS) * 48 + gzip.compress(b""),
    "a false size": lambda: gzip.compress(HEAD + ROWS * 48)[:-4] + struct.pack("<I", 100),
    "a dense start": lambda: gzip.compress(NOISE) + gzip.compress(ROWS) * 1000,
    "matrices": lambda: gzip.compress(b"\x89HDF") + gzip.compress(ROWS) * 48,
    "a layer": lambda: gzip.compress(b"\0\0\x27\x0a") + gzip.compress(ROWS) * 48,
}


@pytest.fixture(autouse=True)
def _low_limit(monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_FILE", LIMIT)
    monkeypatch.setattr("pyrel.io.packed._IN_MEMORY", LIMIT // 64)


@pytest.mark.parametrize("form", BOMBS)
def test_too_much_is_refused_in_little_memory(write, form):
    path, read = write(BOMBS[form](), "trips.gz"), pyrel.read_demand
    tracemalloc.start()
    with pytest.raises(pyrel.InputError, match=r"trips\.gz: cannot be read.* holds more than"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < LIMIT / 8


def test_the_refusal_comes_long_before_the_limit(write):
    sizes = []
    path = write(BOMBS["a dense start"]())
    with pytest.raises(pyrel.InputError, match="to judge by the rate"), packed.opened(path) as file:
        sizes.extend(map(len, iter(lambda: file.read(1 << 20), b"")))
    assert 0 < sum(sizes) < LIMIT / 4


def test_a_file_just_within_the_limit_is_whole(write):
    with packed.opened(write(gzip.compress(ROWS) * 40)) as file:
        assert len(file.read()) == 40 * len(ROWS) > 0.9 * LIMIT


def test_a_gzipped_member_of_an_archive_is_read_in_pieces_within_its_own_limit(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("small", gzip.compress(HEAD))
        archive.writestr("large", gzip.compress(ROWS) * 30)
    with packed.opened(path, "small", in_pieces=True) as file:
        assert file.read() == HEAD
    with pytest.raises(pyrel.InputError, match="200 times"), packed.opened(path, "large", in_pieces=True) as file:
        file.read()


def test_a_plain_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(LIMIT + 1)
    with pytest.raises(pyrel.InputError, match="holds more than"):
        pyrel.read_demand(tmp_path / "large.csv")


def test_a_workbook_may_not_understate_its_size(tmp_path):
    pd.DataFrame({"origin": [1], "destination": [2], "demand": [3]}).to_excel(path := tmp_path / "od.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", ROWS)
        archive.getinfo("xl/sharedStrings2.xml").file_size = 10
    with pytest.raises(pyrel.InputError, match=r"cannot be read as a workbook.*sharedStrings2"):
        pyrel.read_demand(path)
