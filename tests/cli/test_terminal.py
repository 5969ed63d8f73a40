"""Nothing in a user's text can command the terminal."""

import io
import sys
import unicodedata
import warnings
from pathlib import Path

import pytest

import pyrel
from pyrel.cli.display import Display
from pyrel.cli.terminal import prepare
from pyrel.errors import printable, warn
from tests.compatibility.running import command

RAW, SPELT = "a\x1b[31m\x9b\x07\u202e[red]b", r"a\x1b[31m\x9b\x07\u202e[red]b"


def test_every_control_is_spelt_out_and_no_letter_is():
    for character in map(chr, range(0x3000)):
        is_control = unicodedata.category(character) in ("Cc", "Zl", "Zp") or character in "\u061c\u200e\u200f"
        is_control |= unicodedata.bidirectional(character) in "LRE RLE LRO RLO PDF LRI RLI FSI PDI".split()  # noqa: SIM905
        shown = printable(character)
        assert (shown.isascii() and shown.isprintable()) if is_control else shown == character


@pytest.mark.parametrize(
    "arguments",
    [
        ["assign", "net.csv", "trips.csv"],
        ["assign", "net.csv", "trips.csv", "--out", RAW],
        ["assign", RAW, "trips.csv"],
        ["assign", "net.csv", "trips.csv", RAW],
        ["assign", "net.csv", "trips.csv", f"--{RAW}"],
        [f"--{RAW}"],
        ["check", f"{RAW}.csv", "trips.csv"],
        ["example", "two-pairs", RAW],
    ],
)
def test_the_command_spells_out_controls(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    links = f"from_node,to_node,capacity,free_flow_time,road_class\n1,2,100,10,{RAW}\n2,3,100,10,street\n"
    for name in ("net.csv", f"{RAW}.csv"):
        Path(name).write_text(links, "utf-8")
    Path("trips.csv").write_text("origin,destination,demand\n1,3,50\n")
    done = command(*arguments)
    assert SPELT in done.stdout + done.stderr
    assert (done.stdout + done.stderr).replace("\n", "").isprintable()


def test_live_progress_spells_out_controls(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with Display(quiet=False) as display:
        display.stage(RAW)
    assert SPELT in screen.getvalue()
    assert "\x07" not in screen.getvalue()


def test_another_librarys_warning_is_spelt_out(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        prepare()
        warnings.warn(RAW, stacklevel=1)
    assert SPELT in capsys.readouterr().err


def test_python_spells_out_controls_in_errors_and_warnings_and_keeps_them_in_notes():
    with pytest.raises(pyrel.InputError) as error:
        pyrel.read_network(f"{RAW}\n.csv")
    with pytest.warns(pyrel.PyrelWarning) as caught:
        assert warn(RAW) == RAW
    assert rf"{SPELT}\n.csv" in str(error.value)
    assert str(caught[0].message) == SPELT
