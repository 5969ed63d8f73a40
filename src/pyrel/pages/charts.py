"""A result's figures, by matplotlib."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pyrel.errors import InputError, optional
from pyrel.findings import Findings
from pyrel.pages.maps import map_of
from pyrel.uncertainty.measures import chance_within

_BLUE, _RED, _GREY = "#2171b5", "#d7301f", "#999999"
_MOST_ROWS, _MOST_BARS, _MOST_LINES = 30, 15, 10
_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "svg.hashsalt": "pyrel"}
_DRAWING = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    """Matplotlib's style is global, so threads draw in turn."""
    with _DRAWING, optional("matplotlib", "a figure").rc_context(_STYLE):
        yield


def figures(result: Findings) -> dict[str, Any]:
    """Matplotlib figures by name: the map, the job's own pictures, and its convergence."""
    return drawn(result, ["map", *_JOBS[_job(result)]])


def charts(result: Findings) -> dict[str, Any]:
    """All but the map."""
    return drawn(result, _JOBS[_job(result)])


def drawn(result: Findings, names: list[str]) -> dict[str, Any]:
    made = {}
    with styled():
        for name in names:
            figure = optional("matplotlib.figure", "a figure").Figure(
                figsize=(8, 7) if name == "map" else (6.4, 3.8), layout="constrained"
            )
            if title := _CHARTS[name](result, axes := figure.subplots()):
                axes.set_title(title, loc="left", fontsize=11)
                made[name] = figure
    return made


def _job(result: Findings) -> str:
    if not isinstance(result, Findings):
        raise InputError(f"a job's result is needed, not a {type(result).__name__}")
    return str(result.summary["job"])


def _map(result: Findings, axes: Any) -> str | None:
    if (shown := map_of(result)) is None:
        return None
    layer, collections = shown.layers[0], optional("matplotlib.collections", "a figure")
    for band, (colour, label) in enumerate(zip(layer.colours, layer.legend, strict=True)):
        own = (layer.bands == band) & np.isfinite(shown.lines).all(axis=1)
        lines = shown.lines[own].reshape(-1, 2, 2)
        axes.add_collection(collections.LineCollection(lines, colors=colour, linewidths=0.4 + 2.5 * shown.widths[own]))
        axes.plot([], [], color=colour, linewidth=3, label=label)
    axes.autoscale()
    axes.set(aspect="equal")
    axes.set_axis_off()
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return layer.name


def _convergence(result: Any, axes: Any) -> str | None:
    history = result.history
    if len(history) < 2:
        return None
    name = history.columns[1]
    axes.plot(history["seconds"], history[name].clip(lower=1e-16), ".-", color=_BLUE)
    axes.set(xlabel="seconds", ylabel=name.replace("_", " "), yscale="log" if name == "gap" else "linear")
    if name == "gap":  # the usual labels are mathematics, which is switched off for the sake of users' ids
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.tick_params(which="minor", labelleft=False)
    return "Convergence"


def _trip(result: Any, axes: Any) -> str | None:
    """The pair whose trips lose most to bad days."""
    od = result.od
    if not (od["time_sd"] > 0).any():
        return None
    trip = od.loc[(od["demand"] * od["time_sd"] * od["time_mean"]).idxmax()]
    mean, deviation, high = trip["time_mean"], trip["time_sd"], trip["time_p95"]
    # The distribution's shift is not in the table, so it is the one that gives the table's percentile.
    shifts = mean * np.linspace(0, 0.999, 1000)
    misses = np.abs(chance_within(shifts, mean - shifts, np.full(1000, deviation), high) - 0.95)
    least = np.array(
        [
            trip["time_free"]
            if "time_free" in od and result.summary["percentiles"] != "lognormal"
            else shifts[misses.argmin()]
        ]
    )
    times = np.linspace(max(mean - 3 * deviation, least[0]), mean + 4.5 * deviation, 150)
    chances = [chance_within(least, mean - least, np.array([deviation]), time)[0] for time in times]
    axes.fill_between(times, np.gradient(chances, times), color=_BLUE, alpha=0.3)
    for time, label, colour in ((mean, "mean", _BLUE), (high, "95th percentile", _RED)):
        axes.axvline(time, color=colour, label=f"{label} {time:.4g}")
    axes.set(xlabel="travel time", yticks=[], ylabel="share of days", ylim=(0, None))
    axes.legend(frameon=False)
    return f"The trip from {trip['origin']} to {trip['destination']}"


def _trip_times(result: Any, axes: Any) -> str | None:
    if not len(od := result.od):
        return None
    axes.hist(od["time_mean"], 40, weights=od["demand"], color=_BLUE)
    axes.set(xlabel="mean travel time", ylabel="trips")
    return "How long trips take"


def _scatter(axes: Any, table: pd.DataFrame, x: str, y: str, labels: tuple[str, str], title: str) -> str | None:
    if x not in table or y not in table or not len(table):
        return None
    some = table.sample(min(len(table), 3000), random_state=0)
    axes.scatter(some[x], some[y], 10, _BLUE, alpha=0.5, linewidths=0)
    axes.axline((float(np.nan_to_num(some[x].min())),) * 2, slope=1, color=_GREY, linewidth=1)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    return title + " (a sample)" * (len(some) < len(table))


def _bars(axes: Any, names: Any, values: Any, label: str) -> None:
    axes.barh(
        range(len(values)),
        values,
        color=[_RED] + [_BLUE] * (len(values) - 1),
        tick_label=[str(name)[:30] for name in names],
    )
    axes.invert_yaxis()
    axes.set(xlabel=label)


def _designs(result: Any, axes: Any) -> str:
    best = result.designs.head(10)
    _bars(axes, best["links"].replace("", "nothing"), best["gain"], "gain")
    return "The best sets of links to reserve"


def _alternatives(result: Any, axes: Any) -> str:
    _bars(axes, result.alternatives["name"], result.alternatives["life_cycle_cost"], "life-cycle cost")
    return "The plan beside the rules of thumb"


def _grid(axes: Any, table: pd.DataFrame, x: str, label: str) -> None:
    image = axes.pcolormesh(
        table.columns.to_numpy(float),
        np.arange(len(table)),
        np.ma.masked_invalid(table.to_numpy(float)),
        cmap="YlOrRd",
        vmin=0,
        rasterized=True,
    )
    axes.set_yticks(range(len(table)), [str(name)[:20] for name in table.index], fontsize=9 if len(table) < 15 else 6)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.invert_yaxis()
    axes.set(xlabel=x)
    axes.figure.colorbar(image, label=label)


def _calendar(result: Any, axes: Any) -> str | None:
    if not len(plan := result.plan):
        return None
    most = plan.groupby("link_id")["cost"].sum().nlargest(_MOST_ROWS).index.sort_values()
    table = plan.pivot_table("amount", "link_id", "year").reindex(most, columns=result.years["year"])
    _grid(axes, table, "year", "years of age taken off")
    return "Repairs by link" + f": the {_MOST_ROWS} dearest" * bool(len(most) < plan["link_id"].nunique())


def _prices(result: Any, axes: Any) -> str:
    prices = result.prices
    routes = prices.groupby(["from_gate", "to_gate"])
    most = routes["revenue"].sum().nlargest(6).index
    for ends in most:
        own = routes.get_group(ends).query("users > 0").sort_values("slot")
        axes.plot(own["slot"], own["price"], ".-", label=f" {ends[0]} → {ends[1]}")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel="slot", ylabel="price")
    axes.figure.legend(loc="outside right upper", frameon=False)
    return "Prices by slot" + ", on the routes that earn most" * bool(len(most) < routes.ngroups)


def _loads(result: Any, axes: Any) -> str:
    loads = result.loads.assign(share=lambda t: t["load"] / t["capacity"].replace(0, np.nan))
    loads["segment"] = loads["from_gate"].astype(str) + " → " + loads["to_gate"].astype(str)
    table = loads.pivot(index="segment", columns="slot", values="share").reindex(loads["segment"].unique())
    _grid(
        axes,
        table[table.index.isin(table.fillna(0).mean(axis=1).nlargest(_MOST_ROWS).index)],
        "slot",
        "load over capacity",
    )
    return "How full the segments are"


def _fit(result: Any, axes: Any) -> str | None:
    if result.links is None:
        return None
    counts = _scatter(axes, result.links, "count", "flow", ("count", "flow"), "Flows against counts")
    return counts or _scatter(axes, result.links, "flow_a", "flow_b", ("first", "second"), "Link flows")


def _sweep(result: Any, axes: Any) -> str | None:
    """The headline figure: against the number that takes the most values, with a line for each value of the others."""
    if (figure := next(iter(result.summary["ranges"]), None)) is None:
        return None
    runs, varied = result.runs.dropna(subset=figure), result.summary["varied"]
    counts = {name: runs[name].nunique(dropna=False) for name in varied}
    others = [name for name in varied if counts[name] > 1]
    x = max((name for name in others if runs[name].dtype.kind in "if"), key=counts.__getitem__, default=None)
    if "name" in others:  # it stands for all that goes with it
        others = ["name", *(name for name in others if runs.groupby("name")[name].nunique(dropna=False).max() > 1)]
    others = [name for name in others if name != x]
    names = runs[others].apply(lambda row: ", ".join(_named(*each) for each in row.items() if each[1] != ""), axis=1)
    label = figure.replace("_", " ")
    if x is None or (others and not names.nunique() <= min(_MOST_LINES, len(runs) / 2)):
        worst = runs[figure].nlargest(_MOST_BARS)
        shown = names if x is None and others else "run " + runs["run"].astype(str)
        _bars(axes, shown[worst.index].replace("", "as given"), worst, label)
        return f"The runs by {label}" + f": the highest {_MOST_BARS}" * (len(runs) > _MOST_BARS)
    for name, own in runs.groupby(names, sort=False) if others else [("", runs)]:
        axes.plot(*own.sort_values(x)[[x, figure]].to_numpy().T, ".-", label=f" {name or 'as given'}"[:40])
    axes.set(xlabel=x, ylabel=label)
    if others:
        axes.figure.legend(loc="outside right upper", frameon=False, fontsize=8)
    return f"{label.capitalize()} by {x}"


def _named(setting: object, value: object) -> str:
    return str(value) if setting == "name" else f"{setting} {value}"


def _closures(result: Any, axes: Any) -> str:
    worst = result.closures.dropna(subset="time_lost").head(_MOST_BARS)
    cut = [f" ({trips:,.0f} cut off)" * bool(trips) for trips in worst["trips_cut_off"]]
    rows, names = np.arange(len(worst)), worst["links"].str[:20] + cut
    height = 0.4 if (varies := result.summary["settings"]["uncertainty"] != "none") else 0.8
    axes.barh(rows - 0.2 * varies, worst["time_lost"], height, color=_BLUE, label="mean time")
    if varies:
        axes.barh(rows + 0.2, worst["reliability_lost"], height, color=_RED, label="margin for bad days")
        axes.legend(frameon=False)
    axes.set_yticks(rows, names)
    axes.invert_yaxis()
    axes.set(xlabel="lost by the trips that still have a path", ylabel="link")
    return "The worst links to lose"


_CHARTS: dict[str, Callable[[Any, Any], str | None]] = {
    "map": _map,
    "convergence": _convergence,
    "trip": _trip,
    "trip_times": _trip_times,
    "designs": _designs,
    "alternatives": _alternatives,
    "calendar": _calendar,
    "prices": _prices,
    "loads": _loads,
    "fit": _fit,
    "sweep": _sweep,
    "closures": _closures,
    "simulated": lambda result, axes: _scatter(
        axes, result.od, "sim_time_p95", "time_p95", ("simulated", "analytic"), "The pairs' 95th percentiles"
    ),
    "detectors": lambda result, axes: _scatter(
        axes, result.detectors, "count_sd", "fitted_sd", ("counted", "fitted"), "The counts' deviations"
    ),
    "slower": lambda result, axes: _scatter(
        axes, result.od, "time_equilibrium", "time_mean", ("in equilibrium", "directed"), "The pairs' times"
    ),
}
_JOBS = {
    "assign": ["trip", "trip_times", "convergence"],
    "simulate": ["simulated", "trip", "convergence"],
    "estimate": ["detectors", "trip", "convergence"],
    "route": ["slower", "convergence"],
    "av-links": ["designs", "trip", "convergence"],
    "repair": ["calendar", "alternatives", "convergence"],
    "tolls": ["prices", "loads", "convergence"],
    "compare": ["fit"],
    "sweep": ["sweep"],
    "closures": ["closures"],
}
