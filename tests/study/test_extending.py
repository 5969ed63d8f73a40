"""A job, a delay function, an uncertainty model and a file format each need only their own code and one entry."""

import struct
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated, ClassVar

import numpy as np
import pytest

import pyrel
from pyrel.delay import DELAYS, Curve
from pyrel.io import formats
from pyrel.jobs import JOBS, Listing
from pyrel.settings import Setting, check_declared
from pyrel.uncertainty import MODELS
from pyrel.uncertainty.model import IndependentTimes
from tests.compatibility.running import command
from tests.study import spare_capacity
from tests.support import two_routes


class Straight:
    def __init__(self, links):
        self.least, self._slope = links.column("free_flow_time"), 10 / links.limits()

    def delay(self, flow):
        return Curve(self._slope * flow, self._slope)


@dataclass(frozen=True)
class Weather:
    """It uses `capacity_cv`, `order` and `age` as other models do, but with its own meanings, types and defaults."""

    name: ClassVar = "weather"
    columns: ClassVar = {"exposure": 1.0, "age": 2.0}
    coupled = automated = False
    shifted = True

    capacity_cv: Annotated[float, Setting("The variation of a link's delay in the rain.", most=3)] = 0.25
    order: Annotated[str, Setting("The kind of rain.", choices=("light", "heavy"))] = "light"

    def __post_init__(self):
        check_declared(self)

    def link_times(self, delay, links):
        scale = links.column("exposure") * links.column("age") / 2 * (2 if self.order == "heavy" else 1)
        return IndependentTimes(delay, self.capacity_cv * float(scale.max()))


def recognises(source):
    return source.data is not None and source.data.startswith(b"\0ROADS")


def read_network(source, reading):
    rows = np.array(list(struct.iter_unpack("4i", source.data[6:])))
    return pyrel.Network(dict(zip(("from_node", "to_node", "capacity", "free_flow_time"), rows.T, strict=True)))


@pytest.fixture
def weather(monkeypatch):
    monkeypatch.setitem(MODELS, Weather.name, Weather)


def test_a_study_can_use_a_new_delay_model_and_format(monkeypatch, weather, write, tmp_path):
    monkeypatch.setitem(DELAYS, "straight", Straight)
    reader = SimpleNamespace(recognises=recognises, read_network=read_network)
    monkeypatch.setattr(formats, "FORMATS", [reader, *formats.FORMATS])
    write(b"\0ROADS" + struct.pack("8i", 1, 2, 100, 10, 1, 2, 100, 25), "net.bin")
    write("origin,destination,demand\n1,2,300", "trips.csv")
    lines = 'delay = "straight"\nuncertainty = "weather"\nrisk_sd = 2\ngap = 1e-12'
    assert command("run", write(f'network = "net.bin"\ndemand = "trips.csv"\n{lines}', "study.toml")).status == 0
    links = pyrel.read_result(tmp_path / "results").links
    assert links.flow.tolist() == pytest.approx([200, 100])  # 10 + 0.15 v = 25 + 0.15 (300 - v)
    assert links.time_sd.tolist() == pytest.approx([5, 2.5])


def test_models_give_one_name_their_own_meanings(weather, small_files, tmp_path):
    def settings(*flags):
        done = command("assign", *small_files, "--out", tmp_path / "out", *flags)
        assert done.status == 0, done.stderr
        found = pyrel.read_result(tmp_path / "out").summary["settings"]
        return found["capacity_cv"], found["order"]

    assert settings("--uncertainty", "weather") == (0.25, "light")
    assert settings("--uncertainty", "weather", "--capacity-cv", 2, "--order", "heavy") == (2, "heavy")
    assert settings("--uncertainty", "poisson", "--order", 2) == (0, 2)
    refused = command("assign", *small_files, "--uncertainty", "poisson", "--capacity-cv", 2)
    assert "capacity_cv is a fraction from 0 to 1" in refused.stderr
    links = pyrel.assign(*two_routes(), uncertainty="weather", capacity_cv=2, order="heavy", gap=1e-12).links
    assert links.time_sd.tolist() == pytest.approx([4 * 20, 4 * 10])  # the delays are 20 and 10
    with pytest.raises(pyrel.InputError, match="order is for --uncertainty poisson or weather"):
        pyrel.assign(*two_routes(), order=2)


def test_a_model_brings_its_link_columns_with_its_own_defaults(weather, write):
    network, demand = two_routes()

    def variation(network):
        return pyrel.assign(network, demand, uncertainty="weather", gap=1e-12).links.time_sd[0] / 20

    assert variation(network) == pytest.approx(0.25)  # its own default age is 2
    assert variation(network.changed([1], exposure=3)) == pytest.approx(0.75)
    aged = network.changed([1], age=8)
    assert variation(aged) == pytest.approx(1)
    worn = [pyrel.assign(each, demand, uncertainty="wear").links for each in (aged, aged.changed([2], age=0))]
    assert worn[0].equals(worn[1])  # and wear's is 0
    with pytest.raises(pyrel.InputError, match="line 2: exposure is -1"):
        pyrel.read_network(write("from,to,cap,fftime,exposure\n1,2,5,5,-1", "net.csv"))


def test_a_new_job_gets_a_command_studies_sweeps_stored_results_and_a_report(monkeypatch, small_files, tmp_path, write):
    monkeypatch.setitem(JOBS, "spare", Listing("tests.study.spare_capacity", "Say how much capacity is spare."))

    assert "Say how much capacity is spare." in command("--help").stdout
    done = command("spare", small_files[0], "--reserve", 0.25, "--out", tmp_path / "flags")
    assert (done.status, done.stdout.split()[:2]) == (0, ["Spare", "225"])
    assert "reserve is a fraction" in command("spare", small_files[0], "--reserve", 25).stderr

    study = write('job = "spare"\nnetwork = "net.csv"\nreserve = 0.5', "study.toml")
    assert command("run", study).status == 0
    result = pyrel.read_result(tmp_path / "results")
    assert isinstance(result, spare_capacity.SpareResult)
    assert result.spare.capacity.tolist() == [50, 100]

    assert command("run", study, "--set", "grid={reserve=[0.1, 0.2]}", "--set", 'keep=["spare"]').status == 0
    swept = pyrel.read_result(tmp_path / "results")
    assert swept.summary["ranges"] == {"total": [240, 270]}
    assert swept.kept["spare"].capacity.tolist() == [90, 180, 80, 160]
    narrowed = pyrel.sweep(spare_capacity.spare, two_routes()[0], runs=[{"change": {"links": [1], "capacity": 7}}])
    assert narrowed.runs.total.tolist() == [207]

    assert command("report", tmp_path / "flags").status == 0
    page = (tmp_path / "flags" / "report.html").read_text()
    assert "<h1>The network has room for 225 vehicles.</h1>" in page
    assert 'alt="Spare capacity by link"' in page
