"""The tags at the top of a TNTP file, and what they say of the rows below."""

import math
import re
from functools import cached_property

from pyrel.errors import counted
from pyrel.inputs.table import NUMBER, Table
from pyrel.io.text import Text

FACTORS = ("TOLL FACTOR", "DISTANCE FACTOR")
MULTIPLIER = "DEMAND MULTIPLIER"
_TAG = re.compile(r"[ \t]*<([^<>\n]*)>([^\n]*)")
_TELLING = re.compile(r"\b(FACTOR|MULTIPLIER|SCALE|WEIGHT|VALUE OF TIME|VOT|PCE|PCU)\b")
_USED = (*FACTORS, MULTIPLIER, "FIRST THRU NODE")
_ROUNDING = 1e-5  # programs write a total with six digits


class Tags(dict[str, tuple[int, str]]):
    """Each tag's line and value. `body` is the offset at which the rows start."""

    def __init__(self, text: Text) -> None:
        self.text, self.body = text, 0
        for number, found in enumerate(re.finditer(r"(?m)^.*$", text.content), 1):
            line, end = found[0], found.end()
            if tag := _TAG.match(line):
                name = " ".join(tag[1].upper().replace("_", " ").split()).replace("THROUGH", "THRU")
                if name == "END OF METADATA":
                    self.body = end - len(tag[2]) + (tag[2] + "~").index("~")
                    break
                earlier = self.number(name) if name in _USED else None
                self[name], self.body = (number, tag[2]), end
                if earlier is not None and earlier != self.number(name):
                    raise text.error(number, f"<{name}> is also in an earlier line, with another value; remove one")
            elif re.match(r"(?i)\s*([0-9]|origin\b)", line):
                break

    @cached_property
    def rows(self) -> str:
        """What follows the tags, with no comments, and with ASCII's spaces for all others."""
        rows = self.text.content[self.body :]
        rows = re.sub(r"~[^\n]*", "", rows) if "~" in rows else rows
        return rows if rows.isascii() else re.sub(r"[^\S\n ]", " ", rows)

    def number(self, name: str) -> float | None:
        if name not in self:
            return None
        if not re.fullmatch(NUMBER, value := self._value(name)) or not 0 <= float(value) < math.inf:
            raise self.text.error(self[name][0], f"<{name}> is {value[:40]!r}, and must be a number, 0 or more")
        return float(value)

    def refuse_others(self, used: tuple[str, ...]) -> None:
        """Tags that would change the answer, and that mean nothing in this kind of file."""
        for name in (name for name in self if name not in used and _TELLING.search(name)):
            neutral = 1 if re.search("MULTIPLIER|SCALE|DEMAND|PC[EU]", name) else 0
            if re.fullmatch(NUMBER, self._value(name)) and float(self._value(name)) != neutral:
                cure = (
                    "move it to the trips file, or remove it"
                    if name == MULTIPLIER
                    else f"remove it, or write it as <{FACTORS[0]}>, <{FACTORS[1]}> or a trips file's <{MULTIPLIER}>"
                )
                raise self.text.error(self[name][0], f"<{name}> could change the answer, and is not read here; {cure}")

    def check_links(self, links: Table) -> None:
        if (stated := self.number("NUMBER OF LINKS")) is not None and stated != len(links):
            said = f"the header says {counted(stated, 'link')}, and the file has {len(links):,}"
            self._disagree(links, "NUMBER OF LINKS", said, is_cut=len(links) < stated)

    def check_trips(self, trips: Table) -> None:
        """A total may be rounded, and may include the multiplier."""
        values, stated = trips.frame["demand"].to_numpy(), self.number("TOTAL OD FLOW")
        if stated is None or not math.isfinite(total := float(values.sum())) or (values < 0).any():
            return
        digits = re.fullmatch(r"\+?[0-9]*\.?([0-9]*)", self._value("TOTAL OD FLOW"))
        doubt = max(_ROUNDING * stated, 0.5 * 0.1 ** len(digits[1]) if digits else 0)
        if all(abs(stated - total * factor) > doubt for factor in (1, self.number(MULTIPLIER) or 1)):
            said = f"the header says {stated:,.8g} trips, and the rows have {total:,.8g}"
            self._disagree(trips, "TOTAL OD FLOW", said, is_cut=total < stated and not self._reaches_its_end(trips))

    def _reaches_its_end(self, trips: Table) -> bool:
        """Whether the last entry is whole, and is the last pair of the zones that the header counts."""
        if not len(trips) or not self.rows[-1000:].rstrip().endswith(";"):
            return False
        zones, last = self.number("NUMBER OF ZONES"), trips.frame.iloc[-1]
        return zones is not None and last["origin"] == zones and last["destination"] >= zones - 1

    def _disagree(self, rows: Table, name: str, said: str, is_cut: bool) -> None:
        if is_cut:
            cure = f"so it seems to be cut short; get the whole file, or if the rows are right, correct <{name}>"
            raise self.text.error(self[name][0], f"{said}, {cure}")
        rows.note(f"{self.text.name}: {said}; the rows are used")

    def _value(self, name: str) -> str:
        return self[name][1].partition("~")[0].strip(" \t;")
