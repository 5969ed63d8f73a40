"""Users' ids. A set of ids is all whole numbers or all text, and 7, 7.0 and "7" are the same id."""

import csv
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Ids, Integers

_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)(\.0*)?")  # not 007: its zeros would be lost
_PLAIN_NUMBERS = re.compile(r"(?:(?:[1-9][0-9]{0,17}|0),)*+")
_UNREADABLE = ("Cc", "Cf", "Cs", "Zl", "Zp")  # Unicode's controls, invisible marks, surrogates and line breaks
_WRITING_MARKS = "\u00ad\u061c\u200b\u200c\u200d\u200e\u200f\u2060"


def id_text(value: object) -> str:
    """The one spelling of an id."""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral) and float(value).is_integer():
        return str(int(float(value)))
    text = str(value).strip()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def is_readable(text: str) -> bool:
    """Whether it will do as a name or an id: it may have any kind of space, and no control character or bad byte.

    Marks that join letters or set their direction are part of some scripts. Among digits they would hide a number.
    """
    marks = _WRITING_MARKS if not text.isprintable() and any(map(str.isalpha, text)) else ""
    return "\ufffd" not in text and (
        text.isprintable() or all(each in marks or unicodedata.category(each) not in _UNREADABLE for each in text)
    )


def as_ids(values: Iterable[object]) -> Ids:
    if isinstance(values, np.ndarray) and values.dtype.kind == "i":
        return values.astype(np.int64)
    cells: list[Any] = list(values)
    joined = ",".join(cells) + "," if all(type(cell) is str for cell in cells) else "?"
    if joined.count(",") == len(cells) and _PLAIN_NUMBERS.fullmatch(joined):  # one match is quicker than one each
        return np.array(list(map(int, cells)), np.int64)
    texts = [id_text(value) for value in cells]
    if all(len(text) <= 20 and _WHOLE.fullmatch(text) and abs(int(text)) < 2**63 for text in texts):
        return np.array([int(text) for text in texts], np.int64)
    return np.array(texts, object)


def alike(*sets: Ids) -> list[Ids]:
    """The same ids, all as text if any set is."""
    if all(ids.dtype.kind == "i" for ids in sets):
        return list(sets)
    return [ids.astype(str).astype(object) if ids.dtype.kind == "i" else ids for ids in sets]


def locate(wanted: Ids, known: Ids) -> Integers:
    """The position of each wanted id among the known ones, which are distinct, or -1."""
    wanted, known = alike(wanted, known)
    return pd.Index(known, dtype=known.dtype).get_indexer(pd.Index(wanted, dtype=wanted.dtype))


def words(path: object) -> list[str]:
    """The ids of a path: a list, or text in which spaces divide them and quotes hold them together."""
    if isinstance(path, Iterable) and not isinstance(path, str):
        return [id_text(part) for part in path]
    return [id_text(part) for part in next(csv.reader([id_text(path)], delimiter=" "), []) if part]


def word(link: int | str) -> str:
    """An id in a list that spaces divide: quoted as in CSV, if it needs that."""
    text = str(link)
    return '"' + text.replace('"', '""') + '"' if " " in text or '"' in text else text


def id_list_text(ids: Iterable[int | str]) -> str:
    """The text that `words` reads back."""
    return " ".join(map(word, ids))
