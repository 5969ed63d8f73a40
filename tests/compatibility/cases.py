"""The jobs whose files a release leaves behind. They run in a folder that has the inputs.

A study is stored with its release, so it may be edited here. A call in `CALLS` is made again from this file, to go on
from the stored checkpoint: add calls, but never change one.

Each case has only one right answer, and is solved tightly, so that any correct solver gives its values.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import pyrel
from tests.compatibility.running import command, toml

ROADS = {"network": "links.csv", "demand": "demand.csv", "gap": 1e-11}
LOGNORMAL = {"demand_cv": 0.1, "capacity_cv": 0.15}
LOGIT = {"theta": 0.3, "path_set": "all"}
POISSON = {"uncertainty": "poisson", "capacity_cv": 0.05}
TOLLS = {"job": "tolls", "segments": "tolls/segments.csv", "trips": "tolls/trips.csv", "gap": 1e-12}
ROUTE = {"job": "route", **ROADS, "demand": "inbound.csv"}  # with one destination there is only one right guidance
SIMULATE = {"job": "simulate", **ROADS, **LOGNORMAL, **LOGIT, "days": 70, "seed": 3}
FLEET = [{"name": "human", "share": 0.5, "theta": 0.02}, {"name": "av", "share": 0.5, "theta": 0.1, "automated": True}]
AV_LINKS = {"job": "av-links", **ROADS, **LOGNORMAL, "classes": FLEET, "path_set": "all", "paths": True}
REPAIR = {"job": "repair", **ROADS, **LOGIT, "condition": "condition.csv", "years": 2, "fixed_cost": 1e4}
CLOSURES = {"job": "closures", **ROADS}
CLASSES = [
    {"name": "car", "share": 0.6, "theta": 0.4, "path_set": "all", "path_size": 1.0, "value_of_time": 2.0},
    {"name": "van", "share": 0.1, "theta": 0.2, "path_set": "paths.csv", "risk_variance": 0.05, "toll_factor": 0.3},
    {"name": "robot", "share": 0.2, "theta": 0.8, "automated": True, "mean_weight": 0.7, "risk_sd": 0.5},
    {"name": "truck", "demand": "trucks.csv", "pce": 2.5, "banned_links": [6], "distance_factor": 0.2},
]
FREE = ROADS | {"network": "free.csv"}  # it has no tolls, and has road classes
PERIODS = [{"name": "am", "hours": 2.0}, {"name": "pm", "demand": "inbound.csv", "capacity_factor": 0.9}]
APPRAISE = {"job": "appraise", **FREE, "scheme": ["wider.csv", "bypass.csv"], "value_of_time": 0.3}
SCHEMES = [
    {"name": "wider", "network": "wider.csv", "cost": 2e5, "annual_cost": 1e3},
    {"name": "growth", "demand": "more.csv"},
    {"name": "nothing", "network": "free.csv"},
]
CURVE = {"delay": "table", "delay_table": "curves.csv"}
CALIBRATE = {"job": "calibrate", **FREE, "gap": 1e-10}
MIXED = {"job": "av-links", **FREE, "av_share": 0.4, "theta": 0.2, "gap": 1e-9}

# A study may read the results of those before it.
STUDIES = {
    "plain": {"format_version": 1, "job": "assign", **ROADS, "nodes": "nodes.csv", "geojson": True, "tntp": True},
    "risk": ROADS | LOGNORMAL | {"risk_sd": 1.0, "percentiles": [50, 99], "indices": True, "within": 25.0},
    "poisson": ROADS | POISSON | {"dispersion": 2.0, "capacity_correlation": 0.5, "order": 2, "covariance": "all"},
    "poisson-matrix": ROADS | {"uncertainty": "poisson", "capacity_covariance": "covariance.csv"},
    "wear": ROADS | LOGIT | {"uncertainty": "wear", "condition": "condition.csv", "wear_correlation": 0.3},
    "classes": ROADS | LOGNORMAL | {"classes": CLASSES, "paths": True, "skims": True},
    "classes-file": ROADS | {"classes": "vehicles.toml", "delay": "conical"},
    "logit": ROADS | LOGIT | {"path_size": 1.0, "paths": True, "toll-factor": 0.5, "distance-factor": 0.1},
    "fleet": ROADS | LOGNORMAL | LOGIT | {"av_share": 0.4, "av_capacity_cv": 0.05, "risk_variance": 0.1},
    "turns": ROADS | {"turns": "turns.csv", "delay": "akcelik", "period": 30.0, "paths": True},
    "skims": ROADS | LOGNORMAL | LOGIT | {"skims": True},
    "selected": ROADS | LOGNORMAL | {"select_links": [5, 6], "covariance": "link_type=2"},
    "parquet": ROADS | LOGNORMAL | {"table_format": "parquet", "paths": True},
    "text-ids": ROADS | {"network": "named.csv", "demand": "named_demand.csv", "drop_unreachable": True, "paths": True},
    "warm": ROADS | {"start": "results/plain", "demand_scale": 1.1},
    "estimate": {"job": "estimate", **ROADS, "counts": "counts.csv", "holdout_days": 5},
    "simulate": SIMULATE | {"record_links": [1, 5], "paths": True, "within": 25.0},
    "route": ROUTE,
    "route-capacity": ROUTE | {"hard_capacity": True, "demand_scale": 0.88, "gap": 1e-10},
    "av-links": AV_LINKS | {"candidates": [3, 6, 7], "max_links": 2, "logsum_scale": 5.0},
    "repair": REPAIR | {"budget_sweep": [1e5]},
    "repair-plan": REPAIR | {"plan": "plan.csv", "demand_growth": 0.02},
    "tolls": TOLLS,
    "tolls-incident": TOLLS | {"incidents": "incidents.csv", "pay": "lognormal", "overflow_chance": 0.05},
    "tolls-repriced": TOLLS | {"start": "results/tolls", "from_slot": 2, "capacities": "incidents.csv"},
    "closures": CLOSURES | LOGNORMAL | LOGIT | {"links": [3, 6, 11]},
    "closures-busiest": CLOSURES | {"busiest": 2, "capacity_factor": 0.5},
    "compare": {"job": "compare", "a": "results/plain", "b": "results/risk"},
    "compare-counts": {"job": "compare", "a": "results/plain", "b": "counts.csv"},
    "sweep": ROADS
    | {
        "path_flows": "most-likely",
        "capacity_cv": 0.1,
        "keep": ["links", "od"],
        "grid": {"demand_cv": [0.05, 0.1]},
        "runs": [
            {"name": "today"},
            {"name": "works", "close": [6], "scale": {"links": "link_type=2", "capacity": 0.8}},
            {"name": "wider", "change": {"links": [1, 2], "capacity": 1500}},
        ],
    },
    "sweep-classes": ROADS | LOGNORMAL | {"classes": CLASSES, "grid": {"demand_scale": [0.9, 1.0, 1.1]}},
    "sweep-poisson": ROADS | POISSON | {"turns": "turns.csv", "grid": {"order": [1, 2]}},
    "sweep-warm": ROADS | {"start": "results/plain", "grid": {"demand_scale": [0.9, 1.1]}},
    "sweep-route": ROUTE | {"grid": {"demand_scale": [0.9, 1.1]}},
    "sweep-tolls": TOLLS | {"keep": ["prices"], "grid": {"pay": ["normal", "lognormal"]}},
    "periods": FREE | LOGNORMAL | {"periods": PERIODS, "corridors": "corridors.csv", "turn_flows": True},
    "empirical": FREE | {"uncertainty": "empirical", "path_flows": "most-likely", "corridors": "corridors.csv"},
    "fixed-routes": FREE | {"start": "results/plain", "fixed_routes": True, "demand_scale": 1.1},
    "appraise": APPRAISE | {"years": 30, "discount_rate": 0.035, "annualisation": 600.0},
    "appraise-periods": APPRAISE | LOGNORMAL | {"periods": PERIODS, "reliability_ratio": 0.8},
    "appraise-schemes": APPRAISE | {"scheme": SCHEMES, "uncertainty": "empirical", "reliability_ratio": 0.8},
    "calibrate-times": CALIBRATE | {"times": "times.csv", "path_flows": "most-likely"},
    "calibrate-counts": CALIBRATE | LOGIT | {"counts": "flows.csv", "prior_weight": 1.0},
    "calibrate-both": CALIBRATE | LOGIT | {"times": "times.csv", "counts": "flows.csv", "max_cell_change": 2.0},
    "compare-fit": {"job": "compare", "a": "results/calibrate-counts", "b": "flows.csv"},
    "closures-many": CLOSURES | FREE | LOGNORMAL | {"links": "all", "close": [4], "path_flows": "most-likely"},
    "closures-narrowed": CLOSURES | FREE | {"links": [[1, 2], 9], "capacity_factor": 0.4, **CURVE},
    "av-links-exhaustive": MIXED | {"candidates": [3, 4, 6, 7], "search": "exhaustive"},
    "av-links-generated": MIXED | {"candidates": [[3, 5], 6, 7], "path_set": "generated"},
    "av-links-swaps": MIXED | {"path_set": "all", "max_links": 2, "search": "swaps"},
    "repair-priced": REPAIR | FREE | {"value_of_time": 0.5, "budget": 4e5, "demand_growth": 0.01},
    "simulate-poisson": SIMULATE | FREE | {"uncertainty": "poisson", "percentiles": [50], "demand_cv": None},
    "sweep-simulate": SIMULATE | FREE | {"grid": {"seed": [1, 2]}},
}
DIVIDED = ("simulate", "av-links", "repair", "closures", "appraise")


def has_checkpoint(study):
    if study.get("job") == "calibrate":
        return "counts" in study
    return study.get("job") in DIVIDED or bool(study.keys() & {"grid", "runs"})


def _roads():
    return pyrel.read_network("links.csv"), pyrel.read_demand("demand.csv")


def _sweep_model(**running):
    runs = [{"name": "today"}, {"close": [6]}, {"scale": {"links": [1, 2], "capacity": 0.8}}]
    settings = {"capacity_cv": 0.1, "gap": 1e-11, "path_flows": "most-likely"}
    grid = {"demand_cv": [0.05, 0.1]}
    return pyrel.sweep(pyrel.assign, *_roads(), grid=grid, runs=runs, keep=["links"], **settings, **running)


def _sweep_models(**running):
    models = [pyrel.Lognormal(demand_cv=0.1), pyrel.Poisson(dispersion=2.0), pyrel.Wear(cv_worn=0.1)]
    runs = [{"name": "certain"}, *({"name": type(model).__name__, "uncertainty": model} for model in models)]
    return pyrel.sweep("assign", *_roads(), runs=runs, gap=1e-11, **LOGIT, **running)


def _sweep_classes(**running):
    network, demand = _roads()
    classes = [
        pyrel.VehicleClass("car", demand, share=0.8, theta=0.4, value_of_time=2.0),
        pyrel.VehicleClass("truck", pyrel.Demand(pd.read_csv("trucks.csv")), pce=2.5, banned_links=[6], theta=0.2),
    ]
    settings = {"uncertainty": pyrel.Lognormal(demand_cv=0.1), "gap": 1e-11}
    return pyrel.sweep(pyrel.assign, network, classes, grid={"risk_sd": [0, 0.5, 1]}, **settings, **running)


def _sweep_tolls(**running):
    tables = pd.read_csv("tolls/segments.csv"), pd.read_csv("tolls/trips.csv")
    return pyrel.sweep(pyrel.tolls, *tables, grid={"price_floor": [0, 450]}, gap=1e-12, **running)


def _sweep_route(**running):
    roads = pyrel.read_network("links.csv"), pyrel.read_demand("inbound.csv")
    return pyrel.sweep(pyrel.route, *roads, grid={"demand_scale": [0.9, 1, 1.1]}, gap=1e-11, **running)


def _sweep_long(**running):
    grid = {"demand_scale": [k / 16 for k in range(8, 28)]}  # enough for tasks of several runs
    return pyrel.sweep(pyrel.assign, *_roads(), grid=grid, gap=1e-11, **running)


def _closures(**running):
    return pyrel.closures(*_roads(), links=[[3, 7], 6], gap=1e-11, **running)


def _appraise(**running):
    network, demand = pyrel.read_network("free.csv"), pyrel.read_demand("demand.csv")
    schemes = {"wider": network.changed([5], capacity=1200), "shut": pd.DataFrame({"link_id": [6], "change": "close"})}
    return pyrel.appraise(network, demand, scheme=schemes, gap=1e-11, **running)


CALLS = {
    "python-sweep-model": _sweep_model,
    "python-sweep-models": _sweep_models,
    "python-sweep-classes": _sweep_classes,
    "python-sweep-tolls": _sweep_tolls,
    "python-sweep-route": _sweep_route,
    "python-sweep-killed": _sweep_long,
    "python-closures": _closures,
    "python-appraise": _appraise,
}
KILLED = "python-sweep-killed"  # its checkpoint is stored as a kill leaves it, half done and with its log


def links():
    """Two origins and two destinations. Only link 11 leads to node 8."""
    ends = [(1, 3), (1, 4), (2, 3), (2, 4), (3, 5), (3, 4), (4, 5), (4, 6), (5, 7), (6, 7), (6, 8)]
    return pd.DataFrame(ends, columns=["from_node", "to_node"]).assign(
        link_id=range(1, 12),
        capacity=[900, 700, 500, 650, 800, 450, 600, 1000, 1100, 550, 500],
        free_flow_time=[4, 7, 3.5, 5, 6, 2, 4.5, 5.5, 5, 4.25, 3],
        length=[3, 6, 2, 4, 5, 1, 3, 5, 4, 3, 2],
        toll=[0, 0, 0, 0, 2, 0, 0, 0, 0, 1, 0],
        alpha=0.5,
        beta=4,
        link_type=[1, 1, 1, 1, 2, 1, 1, 2, 2, 1, 1],
    )


def pairs():
    return pd.DataFrame({"origin": [1, 1, 2, 2], "destination": [7, 8, 7, 2], "demand": [1100, 350, 750, 20]})


def write_inputs():
    """The input files and the studies, in the working folder."""
    names = {1: "north", 2: "007", 3: "=A1", 4: "Kōbe", 5: "mill road", 6: "f", 7: "g", 8: "h"}
    named = links().assign(link_id=["a", "b c", "=d", "007", *"efghijk"])
    stranded = pd.DataFrame({"origin": [8], "destination": [1], "demand": [5]})
    tables = {
        "links": links(),
        "demand": pairs(),
        "free": links()
        .drop(columns="toll")
        .assign(road_class=lambda own: np.where(own.link_type == 2, "freeway", "street")),
        "more": pairs().assign(demand=lambda own: own.demand * 1.1),
        "wider": {"link_id": [5, 9], "capacity": [1200, 1500]},
        "bypass": {
            "link_id": [12],
            "change": "add",
            "from_node": 3,
            "to_node": 7,
            "capacity": 500,
            "free_flow_time": 11,
        }
        | {"length": 10, "alpha": 0.5, "beta": 4, "road_class": "freeway"},
        "corridors": {"corridor": ["north"], "links": ["1 5 9"]},
        "curves": {"curve": "steep", "vc_ratio": [0, 0.5, 1, 2], "factor": [1, 1.1, 1.6, 6]},
        "flows": {"link_id": [1, 3, 5, 8, 9, 11], "count": [1010, 470, 930, 960, 1450, 390]},
        "named": named.assign(from_node=named.from_node.map(names), to_node=named.to_node.map(names)),
        "named_demand": pd.concat([pairs(), stranded]).replace({"origin": names, "destination": names}),
        "inbound": pairs().query("destination != 8"),
        "trucks": {"origin": [1, 2], "destination": [7, 8], "demand": [60, 40]},
        "nodes": {"node_id": range(1, 9), "x": [0, 0, 1, 1, 2, 2, 3, 3], "y": [1, 0, 1, 0, 1, 0, 1, 0]},
        "turns": {"from_link": [1, 4], "to_link": [6, 7], "penalty": [float("inf"), 1.5]},
        "paths": {"links": ["1 5 9", "2 8 10", "2 8 11", "3 5 9", "4 7 9"]},
        "condition": {"link_id": range(1, 12), "age": [18, 0, 2, 1, 25, 0, 3, 1, 12, 0, 2], "unit_cost": 2e4},
        "plan": {"link_id": [5, 1], "year": [1, 2], "amount": [20, 10]},
        "covariance": {"link_a": [5, 5, 9], "link_b": [5, 9, 9], "covariance": [1600, 800, 2500]},
        "incidents": {"from_gate": [3], "to_gate": [4], "slot": [3], "last_slot": [4], "capacity": [85]},
    }
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(f"{name}.csv", index=False, lineterminator="\n")
    days = pyrel.simulate(
        *_roads(), uncertainty=pyrel.Poisson(dispersion=3), days=30, record_links=[1, 3, 5, 8, 9]
    ).days
    days["count"] = (days["count"] + (days.index * 37 % 41 - 20) * 2).round()  # the detectors' error
    days[["date", "link_id", "count"]].to_csv("counts.csv", index=False, lineterminator="\n")
    days = pyrel.simulate(*_roads(), **LOGIT, **LOGNORMAL, days=40, record_links="all").days
    days["date"] = pd.Timestamp("2024-03-03") + pd.to_timedelta(days["date"], "D")
    days[["date", "link_id", "time"]].round({"time": 2}).to_csv("times.csv", index=False, lineterminator="\n")
    assert command("example", "tolls", "tolls").status == 0
    classes = [{"name": "car", "theta": 0.5}, {"name": "truck", "demand": "trucks.csv", "pce": 2.0}]
    Path("vehicles.toml").write_text("\n".join(f"[[classes]]\n{toml(each)}" for each in classes), "utf-8")
    for name, study in STUDIES.items():
        Path(f"{name}.toml").write_text(toml({k: v for k, v in study.items() if v is not None}), "utf-8")


def upgrade(name):
    """The changelog's step for a case whose drivers ignored the tolls only because it gave them no value."""
    study = STUDIES.get(name, {} if "tolls" in name or "appraise" in name else ROADS)
    return {"toll_factor": 0} if study.get("network", "free.csv") != "free.csv" and "toll-factor" not in study else {}


def upgrade_flags(name):
    return [word for key, value in upgrade(name).items() for word in ("--set", f"{key}={value}")]


def run(name, out, *settings, checkpoint=None, upgraded=True):
    """Run a stored study or a call, and write its result to `out`."""
    if name in CALLS:
        pyrel.write_result(CALLS[name](threads=1, checkpoint=checkpoint, **(upgrade(name) if upgraded else {})), out)
        return
    flags = upgrade_flags(name) * upgraded + [word for setting in settings for word in ("--set", setting)]
    flags += ["--checkpoint", checkpoint] if checkpoint else []
    done = command("run", f"{name}.toml", "--out", out, "--threads", 1, *flags)
    assert done.status == 0, done.stderr


def copy_checkpoint(source, target):
    """With its log, if it has one."""
    target.parent.mkdir(parents=True, exist_ok=True)
    for file in source.parent.glob(f"{source.name}*"):
        shutil.copyfile(file, target.with_name(target.name + file.name.removeprefix(source.name)))
    return target


def answers(result):
    """What an equilibrium works out from its `routes.npz`."""
    ids = result.links.link_id.tolist()
    found = {of: result.covariance(of=of).to_numpy().tolist() for of in ("time", "flow")}
    found["operator"] = (result.covariance_operator() @ np.ones(len(ids))).tolist()
    found["paths"] = result.covariance(paths=[ids[0:9:4], [ids[2], ids[4], ids[8]]]).to_numpy().tolist()
    if not isinstance(result, pyrel.RouteResult):
        found["selected"] = [table.flow.tolist() for table in result.select_links([ids[4]])]
    return found
