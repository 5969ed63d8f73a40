"""A job's summary in a few labelled lines."""

from typing import Any

from pyrel.errors import counted, first_few

Summary = dict[str, Any]
Rows = list[tuple[str, str]]


def rows_of(summary: Summary) -> Rows:
    return [row for part in (*_PARTS[summary["job"]], _resumed) for row in part(summary)]


def answer_of(summary: Summary) -> str:
    """The main finding, in a sentence."""
    job, rows = summary["job"], dict(rows_of(summary))
    if job == "compare":
        if "rmse" in summary:
            return f"Flows match the counts, with a GEH below 5, on {summary['geh_below_5']:.0%} of {rows['Counts']}."
        first = rows_of(summary)[0]
        return f"{first[0]} goes from {first[1]}."
    if job == "sweep":
        return f"A sweep of {summary['of']}: {rows['Runs']}."
    if job == "closures":
        return f"The worst to lose is {rows_of(summary)[2][1]}."
    if job == "tolls":
        return f"These prices earn {_figure(summary['revenue'])}, with {rows['Segments'].partition(';')[0]}."
    if job == "repair":
        saving = 1 - summary["life_cycle_cost"] / (summary["alternatives"]["nothing"] or 1)
        against = f"{abs(saving):.0%} {'less' if saving >= 0 else 'more'} than doing nothing"
        cost = _figure(summary["life_cycle_cost"])
        return f"A plan of {counted(summary['repairs'], 'repair')} costs {cost} in all, {against}."
    if job == "route":
        saving = f" That saves {rows['Saving']}." if "Saving" in rows else ""
        return f"If every vehicle is directed, all trips take {_figure(summary['total_time'])}.{saving}"
    if job == "av-links":
        gain = f", for a gain of {_figure(summary['gain'])}" * bool(summary["av_only_links"])
        return f"Reserve {rows['Reserve']} for automated vehicles{gain}."
    mean, high = (_figure(summary[f"trip_time_{name}"]) for name in ("mean", "p95"))
    bad_day = f" To be on time on 19 days in 20, allow {high}." * bool(summary["trip_time_sd"])
    counts = (
        f"The counted flows vary {_figure(summary['dispersion'])} times as much as Poisson flows. "
        if job == "estimate"
        else ""
    )
    return f"{counts}The average trip takes {mean}.{bad_day}"


def _convergence(summary: Summary) -> Rows:
    rows = [
        (
            "Converged" if summary["converged"] else "Not converged",
            f"gap {summary['gap']:.2e} over {summary['gap_scope']}, "
            f"after {counted(summary['iterations'], 'iteration')} and {summary['solve_seconds']:.2f} s",
        )
    ]
    if sample := summary.get("gap_sample"):
        origins = f"{sample['origins']:,} of {counted(sample['of'], 'origin')}"
        origins += f", leaving out {sample['too_hard']:,} that took too long" if sample["too_hard"] else ""
        rows.append(("Sample", f"gap {sample['gap']:.2e} over {sample['gap_scope']}, from a random {origins}"))
    left_out = {"within a zone": summary["trips_within_zones"], "with no path": summary["trips_without_path"]}
    trips = [f"{counted(summary['trips'], 'trip')}", *(f"{_figure(n)} {why}" for why, n in left_out.items() if n)]
    rows.append(("Loaded", trips[0] + (f" (not loaded: {', '.join(trips[1:])})" if trips[1:] else "")))
    return rows


def _equilibrium(summary: Summary) -> Rows:
    rows, time = _convergence(summary), f"mean time {_figure(summary['trip_time_mean'])}"
    if summary["trip_time_sd"]:
        time += f", deviation {_figure(summary['trip_time_sd'])}, 95th percentile {_figure(summary['trip_time_p95'])}"
    rows.append(("Average trip", time))
    for name, each in summary["classes"].items():
        if len(summary["classes"]) > 1 or each["route_choice"] == "logit":
            paths = f" over {counted(each['paths'], 'path')} ({each['path_set']})" if "paths" in each else ""
            figures = f"{counted(each['trips'], 'trip')}, mean time {_figure(each['trip_time_mean'])}"
            rows.append(("Class", f"{name}: {figures}, {each['route_choice']}{paths}"))
    rows.append(("All trips", f"time {_figure(summary['total_time'])}, cost {_figure(summary['total_cost'])}"))
    if worst := summary["least_reliable_links"][:3]:
        shares = ", ".join(f"link {each['link_id']} {each['variance_share']:.1%}" for each in worst)
        rows.append(("Most variance", shares))
    return rows


def _route(summary: Summary) -> Rows:
    total, bound = (_figure(summary[name]) for name in ("total_time", "total_time_bound"))
    rows = [*_convergence(summary), ("Total time", f"{total}; no routing takes less than {bound}")]
    if summary["saving"] is not None:
        share = summary["saving"] / (summary["equilibrium_time"] or 1)
        slower = f"{counted(summary['trips_slower'], 'trip')} in {counted(summary['pairs_slower'], 'OD pair')}"
        rows += [
            ("Saving", f"{_figure(summary['saving'])} against user equilibrium, or {share:.1%}"),
            ("Made slower", slower),
        ]
    return rows + [("Full links", f"{summary['full_links']:,}")] * bool(summary["full_links"])


def _repair(summary: Summary) -> Rows:
    cost, agency, drivers = (_figure(summary[name]) for name in ("life_cycle_cost", "agency_cost", "driver_cost"))
    when = f" in years {first_few(summary['years_with_works'], most=20)}" * bool(summary["repairs"])
    search = f"{counted(summary['plans_priced'], 'plan')} priced in {summary['solve_seconds']:.1f} s"
    return [
        (
            "Converged" if summary["converged"] else "Not converged",
            f"{search}; every year's gap is within {summary['gap']:.1e}",
        ),
        ("Plan", f"{counted(summary['repairs'], 'repair')}{when}, spending {_figure(summary['spent'])}"),
        ("Life cycle", f"{cost}: the agency {agency}, drivers {drivers}"),
        *((name.capitalize(), _figure(other)) for name, other in summary["alternatives"].items()),
        *(
            ("With budget", f"{_figure(each['budget'])}: {_figure(each['life_cycle_cost'])}")
            for each in summary["budget_sweep"]
        ),
    ]


def _tolls(summary: Summary) -> Rows:
    def overloads(of: Summary) -> str:
        return (
            f"{counted(of['overloads'], 'overload')}, by {counted(of['excess'], 'vehicle')} in all"
            if of["overloads"]
            else "no overload"
        )

    steps = counted(summary["iterations"], "step")
    work = f"{counted(summary['trips'], 'price')} after {steps} and {summary['solve_seconds']:.2f} s"
    bound = f"prices that keep the capacities earn at most {summary['revenue_bound']:,.2f}"
    rows = [
        ("Converged" if summary["converged"] else "Not converged", work),
        ("Revenue", f"{summary['revenue']:,.2f}; {bound}"),
        ("Users", f"{_figure(summary['users'])} of {_figure(summary['demand'])}"),
        (
            "Segments",
            overloads(summary) + f"; full in {counted(summary['full'], 'case')}" * (not summary["own_prices"]),
        ),
    ]
    if left := summary["unchanged"]:
        rows.append(("If left alone", f"revenue {left['revenue']:,.2f}, and {overloads(left)}"))
    return rows


def _comparison(summary: Summary) -> Rows:
    if "rmse" in summary:
        return [
            ("Counts", counted(summary["counted_links"], "link")),
            ("GEH", f"below 5 on {summary['geh_below_5']:.0%} of them, and {summary['geh_mean']:.1f} on average"),
            ("RMSE", f"{_figure(summary['rmse'])}, or {summary['rmse_share']:.0%} of the mean count"),
            ("Bias", f"flows less counts are {_figure(summary['bias'])} on average"),
        ]
    rows = [
        (
            row["name"].replace("trip_time", "trip").replace("_", " ").capitalize(),
            f"{_figure(row['a'])} to {_figure(row['b'])}"
            + (f" ({row['change'] / row['a']:+.2%})" if row["a"] and row["name"] != "gap" else ""),
        )
        for row in summary["totals"]
    ]
    largest = ", ".join(f"link {row['link_id']} {row['flow_change']:+,.1f}" for row in summary["largest_changes"][:3])
    return rows + [("Flow changes", largest)] * bool(largest)


def _simulation(summary: Summary) -> Rows:
    if not summary["days"]:
        return []
    mean, deviation, high = (_figure(summary[f"trip_sim_time_{name}"]) for name in ("mean", "sd", "p95"))
    times = f"mean time {mean}, deviation {deviation}, 95th percentile {high}"
    return [("Simulated", f"the average trip over {counted(summary['days'], 'day')}: {times}")]


def _estimate(summary: Summary) -> Rows:
    def fitted(name: str) -> str:
        return _figure(summary[name]) + (f" ± {error:.2g}" if (error := summary[f"{name}_se"]) else ", not fitted")

    mean, error, size = (_figure(summary[name]) for name in ("bias_mean", "bias_rmse", "count_mean"))
    rows = [
        ("Counts", f"{counted(summary['counted_links'], 'link')} on {counted(summary['days'], 'day')}"),
        ("Dispersion", fitted("dispersion")),
        ("Count error", fitted("count_error")),
        ("Bias", f"counts less flows: mean {mean}, root mean square {error}; the mean count is {size}"),
        ("Path flows", "settled by " + ", ".join(f"{by}: {n:,}" for by, n in summary["paths_settled_by"].items())),
        *(("Undetermined", what) for what in summary["undetermined"]),
    ]
    scores = summary["holdout"]["log_likelihood"] if summary["holdout"] else {}
    return rows + [("Held out", f"log-likelihood {_figure(score)}: {name}") for name, score in scores.items()]


def _av_links(summary: Summary) -> Rows:
    def links(ids: list[int | str]) -> str:
        return f"link{'s' * (len(ids) > 1)} {first_few(ids, most=12)}" if ids else "nothing"

    rows = [("Reserve", links(summary["av_only_links"]))]
    change = f"{_figure(summary['disutility_before'])}"
    if summary["av_only_links"]:
        change += f" before, {_figure(summary['disutility_after'])} after"
        verdict = "more than" if summary["gain_exceeds_error"] else "not clearly more than"
        by_class = ", ".join(f"{name} {_figure(gain)}" for name, gain in summary["gain_by_class"].items())
        rows += [
            (
                "Gain",
                f"{_figure(summary['gain'])}, {verdict} the convergence error of {_figure(summary['gain_error'])}",
            ),
            ("By class", f"{by_class}; worse off: {counted(summary['trips_worse_off'], 'trip')}"),
        ]
    rows.append(("Disutility", change))
    rows += [
        ("Runner-up", f"{links(each['links'])}, gain {_figure(each['gain'])}") for each in summary["runners_up"][:2]
    ]
    proof = f"proven best among {summary['proven_among']}" if summary["proven_best"] else "not proven best"
    return [*rows, ("Search", f"{summary['search']}, {summary['equilibria']:,} equilibria; {proof}")]


def _runs(summary: Summary) -> Rows:
    counts = {"failed": "runs_failed", "stopped early": "runs_not_converged", "not run": "runs_left"}
    others = "".join(f", {summary[key]:,} {what}" for what, key in counts.items() if summary[key])
    gap = "" if summary["gap"] is None else f"every gap is within {summary['gap']:.1e}, "
    return [
        ("Converged" if summary["converged"] else "Not converged", f"{gap}after {summary['solve_seconds']:.2f} s"),
        ("Runs", f"{counted(summary['runs'], 'run')}{others}"),
    ]


def _sweep(summary: Summary) -> Rows:
    varied = [("Varied", ", ".join(summary["varied"]))] * bool(summary["varied"])
    return varied + [
        (name.replace("trip_time", "trip").replace("_", " ").capitalize(), f"{_figure(low)} to {_figure(high)}")
        for name, (low, high) in summary["ranges"].items()
    ]


def _closures(summary: Summary) -> Rows:
    rows = []
    for rank, each in enumerate(summary["worst"][:5], 1):
        lost = f"link{'s' * (' ' in each['links'])} {each['links']}: time {_figure(each['time_lost'])}"
        lost += f", reliability {_figure(each['reliability_lost'])}" * (summary["settings"]["uncertainty"] != "none")
        rows.append(
            (f"Rank {rank}", lost + f", {counted(each['trips_cut_off'], 'trip')} cut off" * bool(each["trips_cut_off"]))
        )
    error = f"{_figure(summary['total_time'])} with all open; a loss is good to about {_figure(summary['time_error'])}"
    return [*rows, ("Total time", error)]


def _resumed(summary: Summary) -> Rows:
    count = summary.get("tasks_resumed")
    return [("Resumed", f"{counted(count, 'task')} from the checkpoint")] if count else []


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


_PARTS = {
    "assign": [_equilibrium],
    "estimate": [_estimate, _equilibrium],
    "simulate": [_equilibrium, _simulation],
    "repair": [_repair],
    "tolls": [_tolls],
    "compare": [_comparison],
    "route": [_route],
    "sweep": [_runs, _sweep],
    "closures": [_runs, _closures],
    "av-links": [_av_links, _equilibrium],
}
