"""Studies of format 1 keep what they meant, and do not get a wrong default back."""

import json

import pytest

import pyrel
from pyrel.network.stated import is_crossing_stated
from pyrel.study.file import read_study
from tests.support import crossing

STUDY = 'network = "links.csv"\ndemand = "demand.csv"\n'
CALIBRATED = f"# A model that pyrel calibrate fitted to measurements.\nformat_version = 1\n{STUDY}"


@pytest.mark.parametrize(
    ("text", "theta"),
    [
        ("av_share = 0.5", None),
        ("av_share = 0.5\npath_set = 'all'", 0.1),
        ("av_share = 0.5\npath_set = 'auto'", None),
        ("av_share = 0.5\npath_set = 'all'\nformat_version = 2", None),
        ("av_share = 0.5\npath-size = 1\nformat_version = 1", 0.1),
        ("av_share = 0.5\npath_size = 1\ntheta = 0.3", 0.3),
        ("av_share = 0.5\njob = 'av-links'", 0.1),
        ("method = 'msa'\n[grid]\nav_share = [0.2, 0.4]", 0.1),
        ("path_size = 1", None),
    ],
)
def test_only_a_fleet_that_meant_logit_keeps_it(write, text, theta):
    assert read_study(write(STUDY + text)).options.theta == theta


def test_an_ordinary_study_gets_the_right_defaults(write):
    options = read_study(write(STUDY + "format_version = 1")).options
    assert [options[key] for key in ("gap", "toll_factor", "block_zones", "period")] == [None] * 4


def test_a_scale_that_stood_for_a_files_multiplier_is_not_applied_twice(write):
    write("<DEMAND MULTIPLIER> 2\n<END OF METADATA>\nOrigin 1\n2 : 500;", "trips.tntp")
    study = STUDY.replace("demand.csv", "trips.tntp")
    assert read_study(write(study + "demand_scale = 2.2")).options.demand_scale == 1.1
    assert read_study(write(study + "demand_scale = 2.2\nformat_version = 2")).options.demand_scale == 2.2
    assert read_study(write(study + "demand_scale = 2"), ["demand_scale=3"]).options.demand_scale == 3
    swept = read_study(write(study + "[grid]\ndemand_scale = [2, 3]")).sweep
    assert [options.demand_scale for _, options, _ in swept.runs] == [1, 1.5]


def test_an_appraisal_gains_no_benefit_that_it_left_out(write):
    study = STUDY + "job = 'appraise'\nscheme = 'new.csv'\nrisk_sd = 1\n"
    assert read_study(write(study)).options.reliability_ratio == 0
    assert read_study(write(study + "format_version = 2")).options.reliability_ratio is None


def test_a_repair_study_keeps_its_money(write):
    assert read_study(write(STUDY + "job = 'repair'")).options.value_of_time == 1
    assert read_study(write(STUDY + "job = 'repair'\nformat_version = 2")).options.value_of_time is None


def test_a_calibrated_model_keeps_what_it_was_fitted_with(write):
    path = write(CALIBRATED + "uncertainty = 'empirical'")
    options = read_study(path).options
    assert (options.block_zones, options.toll_factor, options.road_class_column) == (False, 0, "road_class")
    assert read_study(write(CALIBRATED + "block_zones = true", "own.toml")).options.block_zones is True
    for setting in ("value_of_time=0.3", "job=closures"):
        assert read_study(path, [setting]).options.toll_factor is None


def test_a_calibration_of_format_1_is_written_again_with_the_same_model(tmp_path):
    network, demand = crossing()
    pyrel.write_result(pyrel.calibrate(network, demand, counts={"link_id": [1], "count": [620]}), tmp_path / "old")
    summary = json.loads((tmp_path / "old" / "summary.json").read_text())
    summary |= {"format_version": 1, "model": {"network": "links.csv", "demand": "demand.csv"}}
    (tmp_path / "old" / "summary.json").write_text(json.dumps(summary))
    old = pyrel.read_result(tmp_path / "old")
    assert is_crossing_stated(old.network)
    pyrel.write_result(old, tmp_path / "new")
    options = read_study(tmp_path / "new" / "model" / "study.toml").options
    assert (options.block_zones, options.toll_factor, options.columns) == (False, 0, {"capacity": "capacity"})
