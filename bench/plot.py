"""Gap against time, from the rows of `bench.assign`."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

COLOURS = {"pyrel": "#2171b5", "tap-b": "#d7301f", "pytraf": "#e69f00", "aequilibrae": "#666666"}


def draw(rows: list[dict], path: Path) -> None:
    networks = list(dict.fromkeys(row["network"] for row in rows))
    figure = Figure(figsize=(9, 3.2 * ((len(networks) + 1) // 2) + 0.5), layout="constrained")
    for axes, network in zip(figure.subplots((len(networks) + 1) // 2, 2, squeeze=False).flat, networks, strict=False):
        for tool, colour in COLOURS.items():
            own = [row for row in rows if (row["network"], row["tool"]) == (network, tool)]
            for model, style in (("ordinary", "-"), ("mean + sd", "--")) if tool == "pyrel" else ():
                history = [row for row in own if row["model"] == model][-1]["history"]
                axes.plot(*zip(*history, strict=True), style, color=colour, label=f"pyrel, {model}")
            done = [(row["seconds"], row["gap"]) for row in own if row["gap"] and row["model"] == "ordinary"]
            style, label = ("o", None) if tool == "pyrel" else ("o-", tool)
            axes.plot([x for x, _ in done], [y for _, y in done], style, color=colour, markersize=4, label=label)
            for row in [row for row in own if row["gap"] is None][:1]:
                axes.plot(row["seconds"], row["target"], ">", color=colour, markerfacecolor="none", markersize=8)
        axes.plot([], [], ">", color="black", markerfacecolor="none", label="stopped before this gap")
        axes.set(title=network, xscale="log", yscale="log", xlabel="seconds", ylabel="relative gap")
        axes.grid(alpha=0.25)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False, fontsize=9
    )
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pyrel"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
