"""A delay function, an uncertainty model and a file format each need only their own code and an entry in a list."""

import struct
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest

import pyrel
from pyrel.cli.display import Display
from pyrel.io import formats
from pyrel.network.delay import DELAYS, Curve
from pyrel.study.file import read_study
from pyrel.study.jobs import run
from pyrel.study.options.registered import completed
from pyrel.uncertainty import MODEL_SETTINGS, MODELS
from pyrel.uncertainty.model import IndependentTimes, setting


class Straight:
    def __init__(self, links):
        self.least, self._slope = links.column("free_flow_time"), 10 / links.limits()

    def delay(self, flow):
        return Curve(self._slope * flow, self._slope)


@dataclass(frozen=True)
class Weather:
    name: ClassVar = "weather"
    coupled = automated = False
    shifted = True

    rain_cv: float = setting(0.0, "The variation of a link's delay.")

    def link_times(self, delay, links):
        return IndependentTimes(delay, self.rain_cv)


def recognises(source):
    return source.data is not None and source.data.startswith(b"\0ROADS")


def read_network(source, hints):
    rows = np.array(list(struct.iter_unpack("4i", source.data[6:])))
    return pyrel.Network(dict(zip(("from_node", "to_node", "capacity", "free_flow_time"), rows.T, strict=True)))


def test_a_study_can_use_all_three(monkeypatch, write):
    monkeypatch.setitem(DELAYS, "straight", Straight)
    monkeypatch.setitem(MODELS, Weather.name, Weather)
    monkeypatch.setitem(MODEL_SETTINGS, fields(Weather)[0].name, Weather)  # which the import would have done
    monkeypatch.setattr(
        formats, "_FORMATS", (SimpleNamespace(recognises=recognises, read_network=read_network), *formats._FORMATS)
    )
    monkeypatch.setattr("pyrel.study.file.completed", completed.__wrapped__)
    write(b"\0ROADS" + struct.pack("8i", 1, 2, 100, 10, 1, 2, 100, 25), "net.bin")
    write("origin,destination,demand\n1,2,300", "trips.csv")
    lines = 'delay = "straight"\nuncertainty = "weather"\nrain_cv = 0.25\nrisk_sd = 2\ngap = 1e-12'
    options, _ = read_study(write(f'network = "net.bin"\ndemand = "trips.csv"\n{lines}', "study.toml"))
    links = run(options, Display(quiet=True)).links
    assert links.flow.tolist() == pytest.approx([200, 100])  # 10 + 0.15 v = 25 + 0.15 (300 - v)
    assert links.time_sd.tolist() == pytest.approx([5, 2.5])
