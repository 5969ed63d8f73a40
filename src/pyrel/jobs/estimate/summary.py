"""The summary of `estimate` in words."""

from pyrel.errors import counted
from pyrel.jobs.common.assignment import summary as equilibrium
from pyrel.jobs.common.count_validation import GOOD_SHARE, reading_lines, verdict
from pyrel.jobs.common.summary import Lines, Summary
from pyrel.jobs.common.units import number


def headline(summary: Summary) -> str:
    error = f" ± {summary['dispersion_se']:.2g}" if summary["dispersion_se"] else ""
    counts = f"The counted flows have {number(summary['dispersion'])}{error} times the variance of Poisson flows."
    if (share := summary["geh_below_5"]) < GOOD_SHARE:
        counts += (
            f" That figure is rough, since the mean flows have a GEH below 5 on only {share:.0%} of the counted links; "
            "calibrate the demand first."
        )
    return f"{counts} {equilibrium.headline(summary)}"


def summary_lines(summary: Summary) -> Lines:
    def fitted(name: str) -> str:
        if summary[f"{name}_likelihood_se"] is None:
            return f"{number(summary[name])}, not fitted"
        return number(summary[name]) + (f" ± {error:.2g}" if (error := summary[f"{name}_se"]) else "")

    mean, error, size = number(0 - summary["bias_mean"]), number(summary["bias_rmse"]), number(summary["count_mean"])
    lines = [
        ("Counts", f"{counted(summary['counted_links'], 'link')} on {counted(summary['days'], 'day')}"),
        *reading_lines(summary),
        ("Dispersion", fitted("dispersion")),
        ("Count error", fitted("count_error")),
        (
            "Bias",
            f"flows less counts are {mean} vehicles on average, with an RMSE of {error}; the mean count is {size}",
        ),
        ("", "in this job's files, bias has the other sign: it is counts less flows"),
        ("GEH", f"below 5 on {summary['geh_below_5']:.0%} of the links, {verdict(summary['geh_below_5'])}"),
        ("Path flows", "settled by " + ", ".join(f"{by}: {n:,}" for by, n in summary["paths_settled_by"].items())),
        *(("Undetermined", what) for what in summary["undetermined"]),
    ]
    scores = summary["holdout"]["log_likelihood"] if summary["holdout"] else {}
    lines += [("Held out", f"log-likelihood {number(score)}: {name}") for name, score in scores.items()]
    return lines + equilibrium.summary_lines(summary)
