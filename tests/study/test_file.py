from pathlib import Path

import pytest

import pyrel
from pyrel.study.file import read_study

STUDY = 'network = "in/net.csv"\ndemand = "trips.csv"\nrisk-sd = 1\ngap = 1e-6\n'


def test_paths_are_relative_to_the_file(write):
    path = write(STUDY)
    options = read_study(path).options
    assert (options.network, options.out) == (path.parent / "in/net.csv", path.parent / "results")
    assert (options.risk_sd, options.gap) == (1, 1e-6)


def test_settings_replace_values(write):
    settings = ["gap=1e-3", "demand-cv = .2", "paths=True", "uncertainty=lognormal", "demand=2030", "out=a"]
    options = read_study(write(STUDY), settings, {"out": Path("b")}).options
    assert (options.gap, options.demand_cv, options.paths, options.uncertainty) == (1e-3, 0.2, True, "lognormal")
    assert (options.demand, options.out) == (Path("2030"), Path("b"))


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (STUDY + "demand_vc = 0.1", [], "line 5: assign has no option 'demand_vc'; did you mean demand_cv"),
        (STUDY + 'paths = "yes"', [], "line 5: paths is 'yes', and should be a valid boolean"),
        (STUDY + "demand_cv = -0.1", [], "line 5: demand_cv must be 0 or more, not -0.1"),
        (STUDY + "start = 3", [], "line 5: start is 3, and should be a path"),
        (STUDY + "gap = ", [], "not valid TOML"),
        (STUDY + "risk_sd = 2", [], "risk_sd is given twice"),
        (STUDY + 'job = "fly"', [], "line 5: job is 'fly'"),
        (STUDY + "format_version = 3", [], "this pyrel reads 1 to 2"),
        ('network = "a"', [], "needs a value for demand"),
        (STUDY, ["gap=small"], "--set gap: gap is 'small'"),
        (STUDY, ["gap"], "needs KEY=VALUE"),
    ],
)
def test_mistakes_are_named(write, text, settings, message):
    with pytest.raises(pyrel.InputError, match=message):
        read_study(write(text), settings)


def test_classes_and_their_files(write):
    path = write(STUDY + 'path_set = "mine.csv"\n[[classes]]\nname = "truck"\ndemand = "t.csv"\npath_set = "all"\n')
    options = read_study(path).options
    assert (options.path_set, options.classes[0].demand) == (path.parent / "mine.csv", path.parent / "t.csv")
    assert options.classes[0].path_set == "all"
    for line, message in (
        ("pce = 0", "class 1: pce must be above 0"),
        ("pcu = 2", "no option 'pcu'"),
    ):
        with pytest.raises(pyrel.InputError, match=message):
            read_study(write(f'{STUDY}[[classes]]\nname = "truck"\n{line}'))
