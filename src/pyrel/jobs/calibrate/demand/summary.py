"""A fit to counts in words. Each function takes the summary's `count_fit`."""

from pyrel.errors import counted
from pyrel.jobs.calibrate.demand.validation import FITTED, HELD_OUT
from pyrel.jobs.common.count_validation import regression_text, verdict, worst_lines
from pyrel.jobs.common.summary import Lines, Summary
from pyrel.jobs.common.units import Units, amount, number


def headline(fit: Summary) -> str:
    before, after = (fit[FITTED][stage]["geh_below_5"] for stage in ("before", "after"))
    counts = counted(fit[FITTED]["after"]["counts"], "fitted count")
    text = f"The adjusted matrix gives a GEH below 5 on {after:.0%} of {counts}, {verdict(after)}; "
    text += f"the prior gave {before:.0%}."
    if not (held := fit[HELD_OUT]):
        return f"{text} It was not tested on held-out counts."
    shares = f"from {held['before']['geh_below_5']:.0%} to {held['after']['geh_below_5']:.0%}"
    return f"{text} On held-out counts, which tell what to expect on other roads, the share goes {shares}."


def trip_length_unit(fit: Summary, units: Units) -> str:
    return units.length if fit["length_unit"] == "distance" else units.time


def summary_lines(fit: Summary, units: Units) -> Lines:
    lines = _sample_lines("Fitted", fit[FITTED], "")
    if fit[HELD_OUT]:
        lines += _sample_lines("Held out", fit[HELD_OUT], "" if fit["held_out_from_model"] else " of a trial fit")
    else:
        lines.append(("Held out", "no counts, so nothing is known of how it predicts other roads"))
    if fit["screenlines"]:
        lines.append(
            ("Screenlines", f"{fit['screenlines']:,}, the worst {fit['screenline_difference']:.1%} from its count")
        )
    lines += worst_lines(fit["worst"])
    if fit["faults"]:
        lines.append(("Count faults", ", ".join(f"{name}: {size:,}" for name, size in fit["faults"].items())))
    weight = "" if fit["prior_weight"] is None else f", with a prior_weight of {fit['prior_weight']:g}"
    return [
        *lines,
        ("Trips", f"{_change(fit, 'trips')}; the cells' changes add up to {fit['cell_change']:.0%} of the prior"),
        (
            "Trip length",
            f"mean {fit['length_unit']} {_change(fit, 'mean_length', trip_length_unit(fit, units))}; "
            f"the distributions' coincidence ratio is {fit['length_coincidence']:.2f}",
        ),
        ("Adjustment", counted(fit["rounds"], "round") + weight),
    ]


def _sample_lines(label: str, stages: Summary, of: str) -> Lines:
    before, after = stages["before"], stages["after"]
    first = (
        f"{counted(after['counts'], 'count')}{of}: GEH below 5 on {after['geh_below_5']:.0%} (prior "
        f"{before['geh_below_5']:.0%}), RMSE {after['rmse_share']:.0%} of the mean count "
        f"(prior {before['rmse_share']:.0%})"
    )
    bias = f"flows less counts are {amount(after['bias'], 'vehicles')} on average"
    return [(label, first), ("", "; ".join(filter(None, [bias, regression_text(after)])))]


def _change(fit: Summary, key: str, unit: str = "") -> str:
    before, after = fit[f"{key}_before"], fit[f"{key}_after"]
    return f"{number(before)} to {amount(after, unit)} ({after / (before or 1) - 1:+.1%})"
