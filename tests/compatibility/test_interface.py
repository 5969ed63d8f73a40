"""All that a recorded release offered is still there. Additions are free."""

from functools import partial

import pytest

import pyrel
from tests.compatibility import surface
from tests.compatibility.running import RELEASES, read_json

INTERFACES = {path.parent.name: read_json(path) for path in sorted(RELEASES.glob("*/interface.json"))}
# Their old defaults gave wrong answers. The job now decides, or asks; the changelog has the steps.
DECIDED_BY_THE_JOB = (
    "block_zones",
    "certify",
    "delay",
    "gap",
    "pce",
    "period",
    "theta",
    "toll_factor",
    "value_of_time",
)
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def each_of(part):
    found = [(release, name, own) for release, whole in INTERFACES.items() for name, own in whole[part].items()]
    cases = [pytest.param(name, own, id=f"{release}-{name or 'pyrel'}") for release, name, own in found]
    return pytest.mark.parametrize(("name", "then"), cases)


def lacking(then, now):
    return [each for each in then if each not in now]


def same(name, then, now):
    """Whether a default has stayed. 0 is not False, but it is 0.0."""
    if now is None and name.removeprefix("--").replace("-", "_") in DECIDED_BY_THE_JOB:
        return True
    return then == now and isinstance(then, bool) == isinstance(now, bool)


def broken_calls(then, now):
    """How a call that fitted some parameters may fail, or mean something else, with others."""
    by_name, found = {each["name"]: each for each in now}, []
    for place, old in enumerate(then):
        name, kind = old["name"], old["kind"]
        if kind == "VAR_KEYWORD":
            continue  # what it took is tested by calls
        if kind in ("POSITIONAL_ONLY", "VAR_POSITIONAL"):
            new = now[place] if place < len(now) else None
        else:
            new = by_name.get(name)
        if new is None:
            found.append(f"{name} is gone")
        elif new["kind"] != kind and (new["kind"] != "POSITIONAL_OR_KEYWORD" or kind == "VAR_POSITIONAL"):
            found.append(f"{name} was {kind}, and is {new['kind']}")
        elif kind in POSITIONAL and now.index(new) != place:
            found.append(f"{name} has moved")
        elif "default" in old and not same(name, old["default"], new.get("default", "none")):
            found.append(f"the default of {name} was {old['default']!r}, and is {new.get('default', 'none')!r}")
    for place, new in enumerate(now):
        unnamed = place < len(then) and then[place]["kind"] == "POSITIONAL_ONLY"
        known = unnamed or any(old["name"] == new["name"] for old in then)
        if not (known or "default" in new or new["kind"].startswith("VAR_")):
            found.append(f"{new['name']} is new, and required")
    return found


def broken_values(name, then, now):
    """The same for a command's argument or flag."""
    if now is None:
        return [f"{name} is gone"]
    wider = (then["type"], now["type"]) in (("int", "float"), ("choice", "str"), ("path", "str"))
    faults = {
        "has another type": then["type"] != now["type"] and not wider,
        "has lost choices": "choices" in now and lacking(then.get("choices", ()), now["choices"]),
        "is required": now["required"] and not then["required"],
        "has another default": not (then["required"] or same(name, then["default"], now["default"])),
        "cannot be repeated": then.get("repeats") and not now.get("repeats"),
    }
    return [f"{name} {fault}: it was {then}, and is {now}" for fault, found in faults.items() if found]


def refusals(refusal, groups):
    """A group's values are tried at once, which is quick, and if some exclude each other, then one by one."""
    found = {}
    for group in groups:
        if refusal(group["needs"] | group["values"]) is not None:
            tried = {key: refusal(group["needs"] | {key: value}) for key, value in group["values"].items()}
            found |= {key: cause for key, cause in tried.items() if cause is not None}
    return found


@pytest.fixture(scope="module")
def objects():
    with surface.scratch():
        return {name: surface.object_described(value) for name, value in surface.objects().items()}


def test_the_first_release_is_recorded():
    assert "cec10db" in INTERFACES


@each_of("names")
def test_a_name_keeps_its_parameters_and_bases(name, then):
    assert name in pyrel.__all__
    now = surface.name_described(name)
    assert broken_calls(then.get("parameters", []), now.get("parameters", [])) == []
    assert lacking(then.get("bases", ()), now.get("bases", ())) == []


@pytest.mark.xdist_group("compatible objects")
@each_of("objects")
def test_an_object_keeps_its_members(name, then, objects):
    now = objects[name]
    assert now.get("fields") == then.get("fields") or "fields" not in then  # one more would break unpacking
    for part in then:
        assert lacking(then[part], now[part]) == [], part
    for method, parameters in then.get("methods", {}).items():
        assert broken_calls(parameters, now["methods"][method]) == [], method
    for table, columns in then.get("tables", {}).items():
        assert lacking(columns, now["tables"][table]) == [], table


@each_of("keywords")
def test_a_function_takes_its_options(name, then):
    with surface.scratch():
        assert refusals(partial(surface.call_refusal, name), then) == {}


@each_of("commands")
def test_a_command_keeps_its_arguments_and_flags(name, then):
    now = surface.command_described(name)
    assert lacking(then.get("commands", ()), now.get("commands", ())) == []
    found = [each for flag, old in then["flags"].items() for each in broken_values(flag, old, now["flags"].get(flag))]
    for place, old in enumerate(then["arguments"]):
        found += broken_values(old["name"], old, dict(enumerate(now["arguments"])).get(place))
    added = {each["name"]: each for each in now["arguments"][len(then["arguments"]) :]}
    added |= {flag: now["flags"][flag] for flag in lacking(now["flags"], then["flags"])}
    assert found + [f"{key} is new, and required" for key, own in added.items() if own["required"]] == []


@each_of("study_keys")
def test_a_study_takes_its_keys(name, then):
    with surface.scratch():
        assert refusals(partial(surface.study_refusal, name), then) == {}


@pytest.mark.parametrize("release", INTERFACES)
def test_the_examples_stay(release):
    assert lacking(INTERFACES[release]["examples"], surface.examples()) == []
