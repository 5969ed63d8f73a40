"""Which program's rules a GMNS folder follows."""

import re

from pyrel.io.formats.gmns.dtalite import Dtalite, Path4Gmns
from pyrel.io.formats.gmns.folder import ENDS, Folder
from pyrel.io.formats.gmns.osm2gmns import Osm2Gmns0, Osm2Gmns1
from pyrel.io.formats.gmns.standard import Standard
from pyrel.io.formats.gmns.taplite import SETTINGS, Taplite
from pyrel.io.source import Source

DIALECTS = {each.name: each for each in (Standard, Path4Gmns, Dtalite, Taplite, Osm2Gmns0, Osm2Gmns1)}
_UNNUMBERED = r"vdf_(alpha|beta|fftt|plf|type|toll|length_mi|free_speed_mph)\b"
_ONLY_TAPLITE = {"vdf_length_mi", "vdf_free_speed_mph", "conic_a", "non_uturn_flag"}


def dialect_of(folder: Folder) -> type[Standard]:
    """DTALite and TAPLite have the same VDF columns, the first as VDF_alpha and the second as vdf_alpha."""
    headings = set(folder.link_source.headings(ENDS))
    if folder.sets(SETTINGS) or headings & _ONLY_TAPLITE:
        return Taplite
    if any(re.fullmatch(_UNNUMBERED, name) for name in headings):
        return Taplite if "vdf_type" in headings or re.search(_UNNUMBERED, _as_written(folder.link_source)) else Dtalite
    if "osm_way_id" in headings:
        return Osm2Gmns1 if {"directed", "facility_type"} <= headings and "from_biway" not in headings else Osm2Gmns0
    if any(name.startswith("vdf_") for name in headings):
        return Path4Gmns
    if "directed" in headings:
        return Standard
    return Dtalite if "mode_types" in folder.yaml else Path4Gmns


def _as_written(source: Source) -> str:
    """The headings among other text, in their own letter case."""
    return source.text(ENDS).content[:10_000] if source.frame is None else " ".join(map(str, source.frame.columns))
