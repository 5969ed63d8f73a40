"""All that a release's manual showed is still there. Additions are free, and so is whatever it did not show."""

import ast
import inspect
from pathlib import Path

import pytest

import pyrel
from tests.compatibility import manual
from tests.compatibility.running import RELEASES, read_json
from tests.support import two_routes

MANUALS = {path.parent.name: read_json(path) for path in sorted(RELEASES.glob("*/manual.json"))}
# Their defaults gave wrong answers, so the job decides or asks. The changelog has the steps.
DECIDED_BY_THE_JOB = [
    "block_zones",
    "certify",
    "delay",
    "gap",
    "pce",
    "period",
    "theta",
    "toll_factor",
    "value_of_time",
]


def each_of(part):
    found = [(release, name, own) for release, whole in MANUALS.items() for name, own in whole[part].items()]
    return pytest.mark.parametrize(
        ("name", "then"), [pytest.param(name, own, id=f"{release}-{name}") for release, name, own in found]
    )


def broken_calls(shown, function):
    """How a call that fitted the signature as it was shown may fail, or mean something else."""
    then = ast.parse(f"def function{shown}: pass").body[0].args
    now = {name: each for name, each in inspect.signature(function).parameters.items() if name != "self"}
    positional = [each.arg for each in then.posonlyargs + then.args]
    if [name for name, each in now.items() if each.kind < each.VAR_POSITIONAL][: len(positional)] != positional:
        yield f"the first parameters were {positional}"
    defaults = dict(zip(reversed(positional), reversed(then.defaults), strict=False))
    defaults |= {each.arg: default for each, default in zip(then.kwonlyargs, then.kw_defaults, strict=True)}
    for name, default in defaults.items():
        if name not in now:
            yield f"{name} is gone"
        elif default and now[name].default not in (ast.literal_eval(default), *[None] * (name in DECIDED_BY_THE_JOB)):
            yield f"the default of {name} was {ast.unparse(default)}"
    named = (each for each in now.values() if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY))
    for each in () if then.kwarg else named:  # the page of options has those of a job
        if each.default is each.empty and each.name not in (*positional, *defaults):
            yield f"{each.name} is new, and required"


@pytest.fixture(scope="module")
def objects():
    """One of each class whose attributes are set when it is made."""
    network, demand = two_routes()
    made = (
        pyrel.assign(network, demand),
        pyrel.sensitivities(network, demand, theta=1),
        pyrel.demand_limit(network, demand),
    )
    return {type(each).__name__: each for each in (network, demand, *made)}


@each_of("names")
def test_a_name_keeps_its_parameters_and_members(name, then, objects):
    assert name in pyrel.__all__
    owner = objects.get(name, getattr(pyrel, name))
    faults = list(broken_calls(then["signature"], getattr(pyrel, name))) if then["signature"] else []
    for member, bracket, rest in (each.partition("(") for each in then["members"]):
        if not hasattr(owner, member):
            faults.append(f"{member} is gone")
        elif bracket:
            faults += broken_calls(bracket + rest, getattr(owner, member))
    assert faults == []


def test_a_signature_that_breaks_a_call_is_noticed():
    assert list(broken_calls("(a, b=1, *, c=2, d=3)", lambda b, a=1, *, c=5, e: None)) == [
        "the first parameters were ['a', 'b']",
        "the default of b was 1",
        "the default of c was 2",
        "d is gone",
        "e is new, and required",
    ]


@each_of("options")
def test_a_command_keeps_its_options_and_their_defaults(name, then):
    """The manual's own tests hold today's page to the commands, study files and functions."""
    now = manual.options((Path(__file__).parents[2] / "docs" / "options.md").read_text("utf-8"))[name]
    assert then.keys() - now.keys() == set()
    changed = {option.strip("-").replace("-", "_") for option, default in then.items() if now[option] != default}
    assert changed <= set(DECIDED_BY_THE_JOB)
