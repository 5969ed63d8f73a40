import html
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import pyrel
from pyrel.examples.tolls import tolls
from tests.support import command, crossing, small_city

EVIL = "</script><img src=x onerror=\"document.title='broken'\">$\\x$"
DAYS = pyrel.Lognormal(demand_cv=0.1)

# Points all over the map, zooms in, changes the colours, and leaves what it saw in the page.
VISITOR = """<pre id="seen"></pre><script>
const canvas = document.getElementById("map"), box = canvas.getBoundingClientRect();
const tip = document.getElementById("tip");
const picture = () => canvas.toDataURL(), tips = new Set(), pictures = [picture()];
for (let x = 0; x < box.width; x += 6) for (let y = 0; y < box.height; y += 31) {
  canvas.dispatchEvent(new PointerEvent("pointermove", {clientX: box.left + x, clientY: box.top + y}));
  if (!tip.hidden) tips.add(tip.textContent);
}
canvas.dispatchEvent(new WheelEvent("wheel", {deltaY: -400, clientX: box.left + 300, clientY: box.top + 300}));
pictures.push(picture());
const choice = document.getElementById("layer");
choice.selectedIndex = 1;
choice.dispatchEvent(new Event("change"));
pictures.push(picture());
addEventListener("load", () => { document.getElementById("seen").textContent = JSON.stringify({
  tips: [...tips], pictures: new Set(pictures).size, title: document.title,
  images: [...document.images].map((image) => image.naturalWidth > 0),
  fetched: performance.getEntriesByType("resource").length}); });
</script>"""


def visit(page):
    if not (browser := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    page.write_text(page.read_text() + VISITOR)
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    clean = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    arguments = [browser, *flags, f"--user-data-dir={page.parent / 'profile'}", page.as_uri()]
    shown = subprocess.run(arguments, capture_output=True, text=True, timeout=200, env=clean).stdout
    return json.loads(html.unescape(re.search(r'<pre id="seen">(.+?)</pre>', shown)[1]))


def test_the_page_works_in_a_browser_and_ids_stay_text(tmp_path):
    network, demand = crossing()
    network = network.with_links(network.links.assign(link_id=[EVIL, "b", "c", "d"]))
    result = pyrel.assign(network, demand, uncertainty=DAYS)
    pyrel.write_report(result, tmp_path / "page.html")
    seen = visit(tmp_path / "page.html")
    assert len(seen["tips"]) == 4
    assert any(tip.startswith(f"Link {EVIL}: 1 → 3\nflow: 600\n") for tip in seen["tips"])
    assert (seen["pictures"], seen["title"], seen["images"], seen["fetched"]) == (3, "pyrel assign", [True] * 3, 0)
    assert "<img" not in result._repr_html_()


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize(
    ("job", "names"),
    [
        (lambda: pyrel.assign(*small_city()), "trip_times convergence"),
        (lambda: pyrel.simulate(*crossing(), uncertainty=DAYS), "map simulated trip convergence"),
        (
            lambda: pyrel.estimate(*crossing(), {"date": [1, 2], "link_id": 1, "count": [590, 630]}),
            "map detectors trip convergence",
        ),
        (lambda: pyrel.route(*crossing()), "map slower convergence"),
        (lambda: pyrel.av_links(*crossing(), av_share=0.5, uncertainty=DAYS), "map designs trip convergence"),
        (lambda: pyrel.repair(*crossing(), years=12), "map calendar alternatives convergence"),
        (lambda: pyrel.tolls(tolls().tables["segments"], tolls().tables["trips"]), "prices loads convergence"),
        (lambda: pyrel.compare(pyrel.assign(*crossing()), pyrel.assign(*crossing((9, 9)))), "map fit"),
        (lambda: pyrel.compare(pyrel.assign(*crossing()), {"link_id": [1], "count": [5]}), "map fit"),
    ],
)
def test_every_job_has_its_figures_and_its_page(job, names, tmp_path):
    pyrel.write_result(job(), tmp_path)
    result = pyrel.read_result(tmp_path)
    assert set(pyrel.figures(result)) | {"convergence"} == {*names.split(), "convergence"}
    pyrel.write_report(result, tmp_path / "report.html")
    assert ("<canvas" in (tmp_path / "report.html").read_text()) == ("map" in names)
    pyrel.write_result(result, tmp_path)
    assert not (tmp_path / "report.html").exists()  # it would be stale


def test_the_tutorial(tmp_path):
    text = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()
    for name, content in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(content)
    for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines():
        done = command(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert "<canvas" in (tmp_path / "today" / "report.html").read_text()
    assert pd.read_csv(tmp_path / "change" / "links.csv").flow_change.abs().max() > 100
