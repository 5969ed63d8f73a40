"""Describing the interface of the installed pyrel, in plain values."""

import inspect
import re
import tempfile
from contextlib import chdir, contextmanager
from enum import Enum
from pathlib import Path
from types import UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints
from unittest import mock

import pandas as pd
import typer.core

import pyrel
from tests.compatibility import cases
from tests.compatibility.running import command, toml, unwarned

ABSENT = "absent-input"
# Other classes are only returned: what their constructors take has no public name.
_BUILT_BY_USERS = ("Network", "Demand", "VehicleClass", "Lognormal", "Poisson", "Wear")


def parameters(function):
    return [
        {"name": name, "kind": each.kind.name}
        | ({} if each.default is each.empty else {"default": plain(each.default)})
        for name, each in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def plain(value):
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return value if isinstance(value, int | float | str | None) else str(getattr(value, "value", value))


def name_described(name):
    value = getattr(pyrel, name)
    if not isinstance(value, type):
        return {"parameters": parameters(value)}
    public = {own: getattr(pyrel, own) for own in pyrel.__all__}
    bases = [own for own, base in public.items() if isinstance(base, type) and base in value.__mro__[1:]]
    bases += [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
    return {"bases": bases} | ({"parameters": parameters(value)} if name in _BUILT_BY_USERS else {})


def object_described(value):
    """What can be asked of an object: its members, and a tuple's fields, a table's columns or a mapping's keys."""
    if isinstance(value, pd.DataFrame | dict):
        return {"keys": list(map(str, value))}
    inherited = dir(tuple) if isinstance(value, tuple) else ()
    members = {name: getattr(value, name) for name in dir(value) if not (name.startswith("_") or name in inherited)}
    found = {
        "classes": [name for name in pyrel.__all__ if getattr(pyrel, name) in type(value).__mro__],
        "attributes": [name for name, each in members.items() if not inspect.isroutine(each)],
        "methods": {name: parameters(each) for name, each in members.items() if inspect.isroutine(each)},
        "tables": {name: list(each) for name, each in members.items() if isinstance(each, pd.DataFrame)},
    }
    return found | ({"fields": list(value._fields)} if isinstance(value, tuple) else {})


def command_described(name=None):
    """A command's arguments and flags, from the parser that `pyrel NAME` builds. With no name, those of `pyrel`."""
    with mock.patch.object(typer.core.TyperGroup, "main", autospec=True) as main:
        command(*[name] * bool(name), "--help")
    group = main.call_args.args[0]
    found = {"arguments": [], "flags": {}} | ({} if name else {"commands": list(group.commands)})
    parser = group.commands[name] if name else group
    annotations = get_type_hints(parser.callback)  # typer's own types differ between its versions
    for each in parser.params:
        own = _type(annotations[each.name]) | {"required": each.required, "default": plain(each.default)}
        if each.param_type_name == "argument":
            found["arguments"].append({"name": each.name} | own)
        else:
            own |= {"repeats": True} if each.multiple else {}
            found["flags"] |= dict.fromkeys([*each.opts, *each.secondary_opts], own)
    return found


def _type(annotation):
    while get_origin(annotation) in (Union, UnionType, list):
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is Literal:
        return {"type": "choice", "choices": list(get_args(annotation))}
    if issubclass(annotation, Enum):
        return {"type": "choice", "choices": plain(list(annotation))}
    return {"type": annotation.__name__.lower()}


def examples():
    return [line.split()[0] for line in command("example").stdout.splitlines()]


@contextmanager
def scratch():
    """A working folder with a network and its demand."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder), unwarned():
        cases.links().to_csv("links.csv", index=False)
        cases.pairs().to_csv("demand.csv", index=False)
        yield


def least_arguments():
    """For each function, a small call that works."""
    roads = pyrel.Network(cases.links(), toll_factor=0), pyrel.Demand(cases.pairs())
    rows = [(day, link, 700 + (day * 37 + link * 11) % 90) for day in range(12) for link in (1, 5)]
    counts = pd.DataFrame(rows, columns=["date", "link_id", "count"])
    gates = {"from_gate": [1], "to_gate": [2]}
    segments = pd.DataFrame(gates).assign(capacity=30)
    trips = pd.DataFrame(gates).assign(slot=1, demand=100, pay_mean=500, pay_sd=100)
    return {
        "assign": (roads, {}),
        "simulate": (roads, {"uncertainty": pyrel.Lognormal(demand_cv=0.1), "days": 10, "record_links": [1]}),
        "estimate": ((*roads, counts), {}),
        "route": (roads, {}),
        "av_links": (roads, {"av_share": 0.5, "theta": 0.1, "candidates": [6]}),
        "repair": (roads, {"years": 1, "unit_cost": 1e4, "value_of_time": 1}),
        "tolls": ((segments, trips), {}),
        "closures": (roads, {"links": [6]}),
        "sensitivities": (roads, {"theta": 0.3}),
        "demand_limit": (roads, {}),
        "compare": ((pyrel.assign(*roads), counts), {}),
        "check": (("links.csv", "demand.csv"), {}),
    }


def objects():
    """One of everything that a user can get hold of. Needs `scratch`."""
    least, found = least_arguments(), {}
    (network, demand), _ = least["assign"]
    least["sweep"] = ("assign", network, demand), {"grid": {"demand_scale": [1, 1.1]}}
    for name, (inputs, settings) in least.items():
        steps, function = [], getattr(pyrel, name)
        watched = {} if name in ("compare", "check", "demand_limit") else {"progress": steps.append}
        found[f"{name}()"] = function(*inputs, **settings, **watched)
        found |= {f"{name}(progress)": steps[0]} if watched else {}
    result = pyrel.assign(network, demand, uncertainty=pyrel.Lognormal(demand_cv=0.1), paths=True, skims=True)
    return found | {
        "Network()": network,
        "Demand()": demand,
        "VehicleClass()": pyrel.VehicleClass("car", demand),
        **{f"{name}()": getattr(pyrel, name)() for name in ("Lognormal", "Poisson", "Wear")},
        "Result.select_links()": result.select_links([5]),
        "Result.skims": result.skims,
        "Sensitivities.gradient()": found["sensitivities()"].gradient(),
        "figures()": pyrel.figures(result),
    }


def call_refusal(name, keywords):
    """Why a function does not take these keywords, or None if it does. Needs `scratch`.

    "sweep NAME" is a sweep of that function. An `uncertainty` may be a model's name.
    """
    least = least_arguments()
    inputs, settings = least[name.split()[-1] if name != "Network.changed" else "assign"]
    settings = settings | {key: value for key, value in keywords.items() if value is not None or key not in settings}
    if isinstance(settings.get("uncertainty"), str):
        settings["uncertainty"] = getattr(pyrel, settings["uncertainty"])()
    try:
        if name == "Network.changed":
            inputs[0].changed([1], **keywords)
        elif name.startswith("sweep "):
            pyrel.sweep(getattr(pyrel, name.split()[-1]), *inputs, runs=[{}], **settings)
        else:
            getattr(pyrel, name)(*inputs, **settings)
    except (TypeError, pyrel.InputError) as error:
        return str(error)
    return None


def study_refusal(job, values):
    """Why a study may not have these values, or None if it gets as far as its missing input. Needs `scratch`."""
    Path("study.toml").write_text(toml({"job": job} | values), "utf-8")
    done = command("run", "study.toml", "--quiet")
    return None if done.status == 2 and re.search(rf"{ABSENT}[:/]", done.stderr) else done.stderr
