"""Link columns that would change the answer, and that pyrel cannot use as they are. They are refused by name."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats
from pyrel.delay import DELAYS
from pyrel.errors import first_few
from pyrel.inputs.cells import YES, numbers_in, says_something, words_of
from pyrel.inputs.column_use import UNUSED
from pyrel.inputs.headings import ADVICE, cure_by_setting_aside, is_set_aside, meanings, set_aside
from pyrel.inputs.table import Table
from pyrel.network.columns import USUAL_DEFAULTS
from pyrel.network.two_way import opposed_share, sided

CLASS_TOLL = "toll_"
_MONEY = re.compile(
    r"(?:^|_)(?:toll|cost|tariff|money|maut|geb(?:ü|ue)hr|(?:tol|price|pricing|charge|fee|fare|levy|p[eé]age|peaje)s?(?![a-z]))"
    r"|(?:toll|cost|price)s?(?![a-z])"
)
# Money that drivers do not pay for the link, and what only describes a toll.
_NO_TOLL = re.compile(
    r"constr|build|capital|capex|invest|maint|repair|renew|resurf|upgrade|widen|project|annual|unit_cost|land_|park"
    r"|gen(?:erali[sz]ed)?_?cost|house|accident|crash|revenue"
    r"|(?:^|_)(?:id|no|name|note|type|code|plaza|booth|gate|zone|year|date|group|grp|operator|cent(?:re|er)|source)s?$"
)
_MARKS_TOLLS = re.compile(r"(?:is_|has_)toll.*|.*(?:tolled|way|road|flag|link|bridge|lane|facility)")
_OF_NO_CLASS = re.compile(
    r"toll_(?:\(.*|\d.*|(?:am|pm|md|ev|nt|ip|op|(?:off_?|inter_?)?peak|night|day|weekend|usd|eur|euros?|gbp|cents?"
    r"|dollars?|amount|value|rate|price|cost|fee|charge|per_.*)(?:_.*|\d*))"
)
_KIND_OF_ROW = re.compile(r"(?:time_)?period(?:_id)?|tod|time_of_day|hour|scenario(?:_id)?|year")
_WAY_BACK = re.compile(r"(?:r|rev|reverse)_(?:cap|from|to_?node|v0|t0|fft|free|speed|time|travel).*")
_OF_A_PERIOD = re.compile(r"vdf_[a-z]+(\d+)")
_RESULT = re.compile(
    r"(?:(?:ab|ba|tot|total|assigned|model(?:l?ed)?)_)?(?:flow|vol(?:ume)?|voc|v_?/?c(?:_ratio)?)(?:_(?:ab|ba|tot|\(.*))?"
    r"|(?:congested|loaded)_.*"
)
_MOST_LANES = 8  # more are a connector's placeholder
LIKELY_LANE, PLACEHOLDER = 2500, 9000  # vehicles an hour: the most in a lane, and a capacity that means no limit


class _Kind(NamedTuple):
    headings: str
    column: str  # pyrel's own, which such a heading may stand for or belong in
    neutral: float = 0
    if_absent: bool = False  # it only matters in a table that lacks that column
    cure: str = ""  # if naming it as that column is none


_DELAY = r"delay_(?:[(\[].*|s|sec|min)"
_BPR = r"(?:vdf|bpr)_?"
_KINDS = (
    _Kind(r"vdf_cap(?:[2-9]|\d\d)", "capacity"),
    _Kind(r"vdf_fftt(?:[2-9]|\d\d)", "free_flow_time"),
    _Kind(r"vdf_alpha(?:[2-9]|\d\d)", "alpha", np.nan),
    _Kind(r"vdf_beta(?:[2-9]|\d\d)", "beta", np.nan),
    _Kind(
        rf".*(?:alpha|alfa|alpah).*|α|a|bpr_?1|{_BPR}(?:a|coef.*|factor|par(?:am)?_?[a1]|p1)|(?:par(?:am)?|coeff?)_?a"
        r"|a_(?:bpr|vdf|par(?:am)?|coeff?)|coef(?:f|ficient)?",
        "alpha",
        USUAL_DEFAULTS["alpha"],
        if_absent=True,
    ),
    _Kind(
        rf".*beta.*|β|b|.*exponent.*|bpr_?2|pow|power_?(?:\d+|am|pm)|{_BPR}(?:b|n|pow.*|exp|par(?:am)?_?[b2]|p2)"
        r"|(?:par(?:am)?|coeff?)_?b|b_(?:bpr|vdf|par(?:am)?|coeff?)",
        "beta",
        USUAL_DEFAULTS["beta"],
        if_absent=True,
    ),
    _Kind(
        r".*pre_?load.*|backg.*|bg_?(?:flow|vol.*)|fixed_(?:flow|vol.*|traffic)|base_demand|addvol",
        "background_flow",
    ),
    _Kind(
        r"(?:link_|time_)?penalty(?:_.*)?|(?:extra|added|additional|fixed)_(?:time|delay).*"
        r"|(?:signal|junction|intersection|node|control)_delay.*|" + _DELAY,
        "free_flow_time",
        cure="add it to free_flow_time",
    ),
    _Kind(r"(?:time|speed)_(?:mult.*|scale)|speed_factor", "free_flow_time", 1, cure="work it into free_flow_time"),
    _Kind(
        r"cap(?:acity)?_?(?:factor|fac|mult.*|adj.*|scale)|(?:vdf_phf|(?:vdf_)?plf|peak_load_factor)1?",
        "capacity",
        1,
        cure="work it into capacity",
    ),
    _Kind(r"cap(?:acity)?_(?:reduction|loss|drop)", "capacity", cure="work it into capacity"),
    _Kind(
        r"(?:effective_)?green_(?:time|ratio|split).*", "green", if_absent=True, cure="name it green, beside a cycle"
    ),
    _Kind(
        r"(?:no|ban|banned|prohibit(?:ed)?)_(?:left|right|u)?_?turns?|no_(?:left|right)"
        r"|(?:(?:left|right|u)_?)?turn_(?:penalt|restrict|ban|prohibit|delay).*",
        "",
        cure="list those turns in a table for --turns",
    ),
)
_FUNCTION = re.compile(r"vdf|(?:vdf|delay|cost)_(?:type|func(?:tion)?|name|model|curve)|(?:vd_?)?func(?:tion)?")


def refuse_unused(links: Table, used: Collection[str], idle: str = "") -> None:
    """`used` has the columns that are read. Headings that match `idle` are known not to matter.

    A column is let be if it is blank, neutral or a copy. One that the user has passed over for another is set aside.
    """
    told = ADVICE.get().columns
    names = [
        name for name in map(str, links.frame) if not (name in used or is_set_aside(name) or re.fullmatch(idle, name))
    ]
    for name in names:
        for column, cause, cure in _doubts(links, name, used):
            if (column in told and not cure) or _is_of_other_period(name):
                links.frame = links.frame.rename(columns={name: set_aside(name)})
            else:
                mend = f"{cure}; then, or" if cure else f"give --columns {column}={name}, or name it {column}; or"
                links.refuse_column(
                    f"the column {name} {cause}, and would not be used. To use it, {mend} if it plays no part, "
                    + cure_by_setting_aside(name)
                )
            break


def holds_tolls(links: pd.DataFrame, name: str, toll: Floats) -> bool:
    """Whether a column is about money that drivers pay, and says more than the `toll` of each link does."""
    if not _MONEY.search(name) or _NO_TOLL.search(name):
        return False
    words = words_of(links[name])
    values = numbers_in(links[name])
    priced = np.where(
        np.isnan(values), np.isin(words, YES) | pd.Series(words, dtype=str).str.contains("[1-9]"), values != 0
    )
    if _MARKS_TOLLS.fullmatch(name) or np.isin(words, ["yes", "true", "y"]).any():
        return bool(priced.any() and not toll.any())
    return bool((priced & (values != toll)).any())


def refuse_capacity_of_lanes(links: Table) -> None:
    """For a table whose capacity would be taken as the whole link's."""
    heading = links.headings.get("capacity", "capacity")
    is_plain = bool(re.fullmatch(r"cap(?:acity)?", heading))  # so that naming it says only that it is the whole link's
    counts = meanings(list(map(str, links.frame)), ["lanes"]).get("lanes")
    if not counts or "capacity" not in links or (is_plain and "capacity" in ADVICE.get().columns):
        return
    lanes, capacity = (numbers_in(links.frame[name]) for name in (counts[0], "capacity"))
    real = (capacity > 0) & (capacity < PLACEHOLDER * np.fmax(lanes / 3, 1))
    each = numbers_in(links.frame["lane_capacity"]) if "lane_capacity" in links else np.full(len(links), np.nan)
    real &= ~np.isclose(capacity, lanes * each)
    wide, narrow = real & (lanes >= 2) & (lanes <= _MOST_LANES), real & (lanes == 1)
    if not wide.any() or np.quantile(capacity[wide], 0.95, method="higher") > LIKELY_LANE:
        return
    typical, single = np.median(capacity[wide]), np.median(capacity[narrow]) if narrow.any() else np.nan
    if wide.sum() >= 5:
        is_flat = typical < 1.5 * np.nan_to_num(single, nan=1400)
    else:  # a few links are evidence only if each has what one lane of a main road carries
        is_flat = typical >= 1400 and (typical == single or np.median(capacity[wide] / lanes[wide]) < 700)
    is_flat |= (capacity == each)[wide].all()
    if is_flat and not _grows_within_classes(links, lanes, capacity, real):
        whole = f"capacity={heading}" if is_plain else f"{counts[0]}={UNUSED}"
        links.refuse_column(
            f"capacity hardly grows with lanes, so it may be that of one lane: it is typically {typical:,.0f} with "
            f"{np.median(lanes[wide]):g} lanes. If so, give --columns lane_capacity={heading}, or multiply it by the "
            f"lanes. If it is the whole link's, give --columns {whole}, or remove the column {counts[0]}"
        )


def _grows_within_classes(links: Table, lanes: Floats, capacity: Floats, real: Flags) -> bool:
    """Wide streets may carry no more than narrow highways. Each road class then has one capacity for a lane."""
    if "road_class" not in links:
        return False
    rows = pd.DataFrame({"lanes": lanes, "each": capacity / np.fmax(lanes, 1)})[real & (lanes >= 1)]
    distinct = rows.round().groupby(words_of(links.frame["road_class"])[rows.index]).nunique()
    return bool((distinct["lanes"] > 1).any() and (distinct["each"] == 1).all())


def _doubts(links: Table, name: str, used: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """The column that it may stand for, what it seems to be, and any special cure."""
    cells = links.frame[name]
    if _is_result(links, name):
        return
    if _MONEY.search(name) and not (name.startswith(CLASS_TOLL) and not _OF_NO_CLASS.fullmatch(name)):
        toll = np.nan_to_num(numbers_in(links.frame["toll"])) if "toll" in links else np.zeros(len(links))
        if holds_tolls(links.frame, name, toll) and not _is_copy(links, name, used):
            is_amount = not (_MARKS_TOLLS.fullmatch(name) or np.isnan(numbers_in(cells)).all())
            yield "toll", "seems to hold tolls", "" if is_amount else "write the amounts in a column toll"
    for kind in (kind for kind in _KINDS if re.fullmatch(kind.headings, name)):
        is_given = any(re.fullmatch(rf"(?:vdf_)?{kind.column}1?", each) for each in used if each in links)
        is_numeric = not kind.column or not np.isnan(numbers_in(cells)).all()
        is_news = says_something(cells, kind.neutral) and (kind.cure or not _is_copy(links, name, used))
        if is_numeric and is_news and not (kind.if_absent and is_given):
            yield kind.column, f"seems to bear on {kind.column or 'turns'}", kind.cure
    if _FUNCTION.fullmatch(name) and "delay" not in links:
        words = set(words_of(cells)) - {"", "nan", "bpr"}
        words &= set(DELAYS) if name.startswith("func") else words  # it may be a functional class
        coded = all(word.isdecimal() for word in words)
        if words and not (coded and (len(words) == 1 or any("alpha" in str(each) for each in links.frame))):
            yield "delay", f"seems to name delay functions ({first_few(sorted(words))})", ""
    if _KIND_OF_ROW.fullmatch(name) and _repeats_links(links, name):
        yield "", f"gives links a row for each {name}", f"keep the rows of one {name}"
    if _WAY_BACK.fullmatch(name) and "from_node" in links and says_something(cells) and opposed_share(links) <= 0.5:
        yield "", "seems to be for the way back", "name it R_ and then the heading of the way there"
    for rest in sided([name]).keys() & {"capacity", "cap", "free_flow_time", "fftime", "fft", "toll"}:
        if says_something(cells) and not _is_copy(links, name, used):
            yield "", f"seems to hold the {rest} of one direction", "give a column direction, with 0 for both ways"


def has_results(headings: Iterable[object]) -> bool:
    """Whether a table of links has the flows of an earlier assignment."""
    return any(_RESULT.fullmatch(str(each)) for each in headings)


def _is_result(links: Table, name: str) -> bool:
    """An earlier assignment leaves delays beside its flows, and costs that are a little above the free-flow times."""
    if re.fullmatch(_DELAY, name):
        return has_results(links.frame)
    if not re.fullmatch(r"(?:(?:link|travel|total|final|congested)_)?cost", name) or "free_flow_time" not in links:
        return False
    cost, time = (numbers_in(links.frame[each]) for each in (name, "free_flow_time"))
    timed = np.isfinite(time) & (time > 0)
    above = cost[timed] / time[timed]
    return bool(timed.any() and (above > 0.99).all() and (np.median(above) < 1.5 or has_results(links.frame)))


def _is_of_other_period(name: str) -> bool:
    """Whether the user has chosen the columns of one period of GMNS, as with VDF_cap2, and this is of another."""
    chosen = {match[1] for heading in ADVICE.get().columns.values() if (match := _OF_A_PERIOD.fullmatch(heading))}
    own = _OF_A_PERIOD.fullmatch(name)
    return bool(own and chosen and own[1] not in chosen)


def _is_copy(links: Table, name: str, used: Collection[str]) -> bool:
    values = numbers_in(links.frame[name])
    if not (given := ~np.isnan(values)).any():
        return False
    kin = [each for each in used if each in links and re.search("cap|time|fft|length|alpha|beta|toll|cost|backg", each)]
    return any(np.array_equal(values[given], numbers_in(links.frame[each])[given]) for each in kin)


def _repeats_links(links: Table, name: str) -> bool:
    """Whether most pairs of nodes have rows that differ in this column, which would be read as parallel links."""
    if "from_node" not in links or "to_node" not in links:
        return False
    kinds = pd.Series(words_of(links.frame[name])).groupby(links.ids("from_node", "to_node")[1]).nunique()
    return bool((kinds > 1).mean() > 0.5)
