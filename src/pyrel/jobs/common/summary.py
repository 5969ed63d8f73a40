"""A summary in words: a headline, and a few labelled lines. Each job's record says how its own are made."""

from typing import Any

from pyrel.errors import counted, first_few
from pyrel.jobs import job_named
from pyrel.jobs.common.units import Units, amount, number

Summary = dict[str, Any]
Lines = list[tuple[str, str]]

PHASES_LABEL = "Seconds"
_TRAVEL = {"vehicle_distance": "distance", "vehicle_delay": "delay", "toll_revenue": "toll revenue"}
_MOST_ROAD_CLASSES = 4
_NEVER_CALIBRATED = ("lognormal", "poisson", "wear")


def headline_of(summary: Summary) -> str:
    return job_named(summary["job"]).headline(summary)


def lines_of(summary: Summary) -> Lines:
    lines = job_named(summary["job"]).lines(summary)
    if closed := summary["settings"].get("close"):  # a sweep has its settings as text
        lines = [*lines, ("Closed links", first_few(closed) if isinstance(closed, list) else str(closed))]
    if count := summary.get("tasks_resumed"):
        return [*lines, ("Resumed", f"{counted(count, 'task')} from the checkpoint")]
    return lines


def state_of(summary: Summary) -> str:
    if summary["converged"] and summary["job"] == "assign" and summary["settings"].get("fixed_routes"):
        return "Fixed routes"
    return "Converged" if summary["converged"] else "Not converged"


def uncalibrated_models(*summaries: Summary) -> list[str]:
    """The uncertainty models of these results that were not fitted to measured times, each once.

    A result that is made of others lists theirs under `uncalibrated_models`, since its settings do not tell.
    """
    found = []
    for summary in summaries:
        model = summary["settings"].get("uncertainty")
        if "uncalibrated_models" in summary:
            found += summary["uncalibrated_models"]
        elif model in _NEVER_CALIBRATED or (model == "empirical" and not summary["settings"].get("road_classes")):
            found.append(model)
    return list(dict.fromkeys(found))


def label_of_key(key: str) -> str:
    """'Trip p95' for trip_time_p95."""
    return key.replace("trip_time", "trip").replace("_", " ").capitalize()


def travel_lines(summary: Summary) -> Lines:
    """The totals that are not 0, and the road classes with the most time."""
    units = Units.of(summary)
    parts = [f"{label} {amount(summary[key], units.of_key(key))}" for key, label in _TRAVEL.items() if summary[key]]
    lines = [("All vehicles", ", ".join(parts))] * bool(parts)
    times = {name: time for name, each in summary["by_road_class"].items() if (time := each["vehicle_time"])}
    if len(times) > 1:
        most = sorted(times, key=lambda name: -times[name])[:_MOST_ROAD_CLASSES]
        shares = ", ".join(f"{name}: {times[name] / summary['vehicle_time']:.0%}" for name in most)
        lines.append(("Road classes", f"{shares} of the time"))
    return lines


def convergence_lines(summary: Summary) -> Lines:
    """The gap, and the trips that were loaded."""
    lines = [
        (
            state_of(summary),
            f"gap {summary['gap']:.2e} over {summary['gap_scope']}, "
            f"after {counted(summary['iterations'], 'iteration')} and {summary['solve_seconds']:.2f} s",
        )
    ]
    if sample := summary.get("gap_sample"):
        origins = f"{sample['origins']:,} of {counted(sample['of'], 'origin')}"
        origins += f", leaving out {sample['too_hard']:,} that took too long" if sample["too_hard"] else ""
        lines.append(("Sample", f"gap {sample['gap']:.2e} over {sample['gap_scope']}, from a random {origins}"))
    left_out = {"within a zone": summary["trips_within_zones"], "with no path": summary["trips_without_path"]}
    trips = [f"{counted(summary['trips'], 'trip')}", *(f"{number(n)} {why}" for why, n in left_out.items() if n)]
    lines.append(("Loaded", trips[0] + (f" (not loaded: {', '.join(trips[1:])})" if trips[1:] else "")))
    if len(functions := summary["delay_functions"]) > 1:
        most = sorted(functions, key=functions.get, reverse=True)
        lines.append(("Delay", first_few([f"{name} on {counted(functions[name], 'link')}" for name in most])))
    return lines
