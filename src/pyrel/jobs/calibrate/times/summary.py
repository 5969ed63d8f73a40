"""A fit to measured times in words."""

from pyrel.errors import counted
from pyrel.jobs.calibrate.times import scores
from pyrel.jobs.common.summary import Lines, Summary

_LABELS = {scores.OTHER_DAYS: "Other days", scores.OTHER_LINKS: "Other links", scores.OTHER_PERIOD: "Forecast"}
_RIVALS = "own history predicts it from the same road's other days, and the agencies' rule from the mean time"


def headline(summary: Summary) -> str:
    if (own := _score(summary, scores.OTHER_DAYS, next(iter(summary["days"])), scores.LINKS, scores.MODEL)) is None:
        return "The model is fitted, but there are too few days to test it."
    over = f"exceeded on {own['days_over_p95']:.1%} of days"
    return f"On days that it was not fitted to, the model's 95th percentile of a link's time was {over}; 5% is right."


def summary_lines(summary: Summary) -> Lines:
    several = len(summary["days"]) > 1
    days = ", ".join(counted(count, "day") + f" of {name}" * several for name, count in summary["days"].items())
    segments = f" on {counted(summary['measured_segments'], 'segment')}" * (
        summary["measured_segments"] < summary["measured_links"]
    )
    lines = [("Measured", f"{summary['measured_links']:,} of {counted(summary['links'], 'link')}{segments}; {days}")]
    lines += [("Read", fact) for fact in summary["reading"]]
    if capped := summary["times_capped"]:
        lines.append(
            ("Extreme days", f"the fit caps {counted(capped, 'measurement')} far beyond their link's other days")
        )
    adjacent, floor = (summary["settings"][name] for name in ("adjacent_correlation", "correlation_floor"))
    lines.append(("Correlation", f"{adjacent:.2f} between adjacent links, and {floor:.2f} between others"))
    if any(row["test"] in _LABELS for row in summary["scores"]):
        lines += [("Tests", "on what the fit had not seen; a true 95th percentile is exceeded on 5% of days")]
        lines += [("", _RIVALS)] * any(row["test"] in _LABELS and row["pinball_ratio"] for row in summary["scores"])
    for test, label in _LABELS.items():
        for period in summary["days"]:
            for subject in (scores.LINKS, scores.CORRIDORS):
                lines += _test_lines(summary, label, test, period, subject, f" in {period}" * several)
    agreement = f"at the model's own flows, times are within {summary['time_change']:.2%} of the fit"
    return lines + [("Rounds", f"{summary['rounds']} of fitting and solving; {agreement}")] * summary["has_demand"]


def _test_lines(summary: Summary, label: str, test: str, period: str, subject: str, when: str) -> Lines:
    own, history, rule = (
        _score(summary, test, period, subject, each) for each in (scores.MODEL, scores.HISTORY, scores.RULE)
    )
    if own is None:
        return []
    over = f"{subject}{when}: the 95th percentile was exceeded on {own['days_over_p95']:.1%} of days"
    more = []
    if history and rule:
        over += f" (own history {history['days_over_p95']:.1%}, agencies' rule {rule['days_over_p95']:.1%})"
    if own["pinball_ratio"] is not None:
        size = f"{abs(own['pinball_ratio'] - 1):.0%} {'larger' if own['pinball_ratio'] > 1 else 'smaller'}"
        more.append(f"its error is {size} than that of own history")
    if own["sd_ratio"] is not None:
        more.append(f"the standard deviation is typically {own['sd_ratio']:.2f} times the measured one")
    return [(label, over)] + [("", ", and ".join(more))] * bool(more)


def _score(summary: Summary, *key: str) -> Summary | None:
    return next((row for row in summary["scores"] if tuple(row[name] for name in scores.COLUMNS[:4]) == key), None)
