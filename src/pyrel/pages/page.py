"""One page that needs no other file and no network."""

import base64
import io
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from pyrel.errors import InputError, ignoring, optional
from pyrel.findings import Findings
from pyrel.pages.charts import charts, styled
from pyrel.pages.maps import Map, map_of
from pyrel.runtime import PathLike
from pyrel.summaries import answer_of, rows_of


def write_report(result: Findings, path: PathLike) -> None:
    """Write a result's answer, map and figures as an HTML page."""
    figures, shown, summary, files = charts(result), map_of(result), result.summary, resources.files(__package__)
    template = (
        optional("jinja2", "a report")
        .Environment(autoescape=True)
        .from_string(files.joinpath("page.html").read_text("utf-8"))
    )
    page = template.render(
        summary=summary,
        answer=answer_of(summary),
        rows=rows_of(summary),
        figures=[(figure.axes[0].get_title("left"), _image(figure)) for figure in figures.values()],
        map=shown and _data(shown),
        unmapped=shown is None and "geometry" in result._tables,
        script=files.joinpath("map.js").read_text("utf-8"),
        settings={
            name: value
            for name, value in (summary.get("inputs", {}) | summary["settings"]).items()
            if value is not None
        },
    )
    target = Path(path)
    partial = target.with_name(f".{target.name}.partial")
    try:
        partial.write_text(page, "utf-8")
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{target}: the report cannot be written: {error.strerror or error}") from None


def _image(figure: Any) -> str:
    """As an image, in which nothing can run."""
    with styled(), ignoring("Glyph"):  # ids in a script that the font lacks
        figure.savefig(written := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(written.getvalue()).decode()


def _data(shown: Map) -> dict[str, Any]:
    placed = np.isfinite(shown.lines).all(axis=1)
    links = shown.links[placed]
    return {
        "schematic": shown.schematic,
        "lines": shown.lines[placed].round(6).ravel().tolist(),
        "widths": np.round(3 * shown.widths[placed]).astype(int).tolist(),
        "lanes": links.groupby(["from_node", "to_node"]).cumcount().tolist(),
        "ids": [links[name].astype(str).tolist() for name in links.columns[:3]],
        "figures": [
            [
                name.replace("_", " "),
                [f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}" for value in links[name]],
            ]
            for name in links.columns[3:]
        ],
        "layers": [
            {
                "name": layer.name,
                "bands": layer.bands[placed].tolist(),
                "colours": layer.colours,
                "legend": layer.legend,
            }
            for layer in shown.layers
        ],
    }
