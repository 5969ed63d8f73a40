"""The manual says what pyrel does. After a change that is meant, `make manual` brings it up to date."""

import re
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from tests.manual.blocks import BLOCK, PAGES, ROOT, is_close, rerun, words_and_numbers
from tests.manual.reference import with_reference
from tests.support import lognormal_moments

pytestmark = pytest.mark.slow
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@each_page
def test_its_commands_give_the_output_that_it_shows(page, tmp_path):
    text = page.read_text("utf-8")
    with chdir(tmp_path):
        now = rerun(text)
    for (words, numbers), shown in zip(words_and_numbers(now), words_and_numbers(text), strict=True):
        assert words == shown[0]
        assert [pair for pair in zip(numbers, shown[1], strict=True) if not is_close(*pair)] == []
    assert with_reference(page, text) == text


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@each_page
def test_its_links_lead_somewhere_and_its_options_exist(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    known = set(re.findall(r"`(--[\w-]+)`", (ROOT / "docs" / "options.md").read_text("utf-8"))) | {
        "--help",
        "--version",
    }
    named = re.findall(r"`(--[\w-]+)", text) + re.findall(r" (--[\w-]+)", " ".join(re.findall("^pyrel .*", text, re.M)))
    assert set(named) <= known | {"--no-build-isolation", "--constraint"}


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text("utf-8")))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_bridge_and_the_bypass(tmp_path):
    """The page's first network, solved independently."""
    with chdir(tmp_path):
        rerun((ROOT / "docs" / "compare.md").read_text("utf-8"))
    links = pd.read_csv(tmp_path / "roads.csv").rename(columns={"cap": "capacity", "fftime": "free_flow_time"})
    change = pd.read_csv(tmp_path / "change" / "links.csv")

    def flows(bypass, scale):
        """Only trips from west to east have a choice worth making: the bridge or the bypass."""
        return np.array([2600 * scale - bypass, 2800 * scale - bypass, bypass, bypass, 0])

    def advantage(bypass, scale):
        mean, covariance = lognormal_moments(links.assign(alpha=0.15, beta=4), flows(bypass, scale), 0.1, 0.1)
        first, second = (mean[path].sum() + covariance[path, path].sum() ** 0.5 for path in (slice(2), slice(2, 4)))
        return first - second

    today, later = (flows(brentq(advantage, 0, 2100 * scale, (scale,)), scale) for scale in (1, 1.2))
    np.testing.assert_allclose(change[["flow_a", "flow_b", "flow_change"]].T, [today, later, later - today], atol=0.5)
