"""What the readers of GIS files share. What is wrong with a file is a ValueError, which holds only the cause."""

import re
import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pyrel.errors import InputError, first_few, ignoring, optional, warn
from pyrel.io.limits import check_rows
from pyrel.io.packed import opened
from pyrel.runtime import PathLike

LINES, POINTS, AREAS = ("LINE", "CURVE"), ("POINT",), ("POLYGON", "SURFACE")  # words in the names of geometry types
_CURVES = range(8, 13)  # WKB's types
_PATH_IN_CRS = re.compile(r'((grids|init|file)\s*=\s*"*[^\s"]*|(PARAMETERFILE|PROJ4_GRIDS)[^,]*,\s*"[^"]*)[/\\]', re.I)


class Layer(NamedTuple):
    frame: pd.DataFrame  # its column `geometry`, if it has one, has WKB; its `attrs` have the notes and the facts
    crs: str | None

    def note(self, message: str) -> None:
        self.frame.attrs["notes"].append(warn(message))


class Request(NamedTuple):
    file: str
    part: str | None
    wanted: tuple[str, ...]
    folder: Path  # for the copy that GDAL reads

    def choice(self, types: Mapping[str, str]) -> str:
        """The layer that is meant, given each layer's type of geometry."""
        listed = first_few(list(types), most=12)
        if not types:
            raise ValueError("it has no layer")
        if self.part is not None:
            alike = [name for name in types if name.lower() == self.part.lower()]
            if not alike:
                raise InputError(f"{self.file}: it has no layer {self.part!r}, only {listed}")
            return self.part if self.part in types else alike[0]
        fitting = [name for name, kind in types.items() if any(word in kind.upper() for word in self.wanted)]
        fitting = fitting or [name for name, kind in types.items() if kind.upper() == "GEOMETRY"] or list(types)
        if len(fitting) > 1:
            raise InputError(
                f"{self.file}: several layers may be meant; name one, as in {self.file}#{fitting[0]}. It has {listed}"
            )
        return fitting[0]


def copy_file(source: PathLike, target: Path, member: str | None = None) -> None:
    """Unpacked, if it is gzipped or a member of a zip archive."""
    with opened(source, member) as content, target.open("wb") as copy:
        shutil.copyfileobj(content, copy)


def check_definition(crs: str) -> None:
    if _PATH_IN_CRS.search(crs):
        raise ValueError("its coordinate system refers to another file, which is not opened; save it with an EPSG code")


def through_gdal(request: Request, copy: str, rows: int, **options: Any) -> Layer:
    """The layer must turn out to have this many `rows`, since GDAL may stop at a fault and say nothing."""
    import pyarrow

    check_rows(rows)
    raw = optional("pyogrio.raw", f"{request.file}: a GIS file")

    def plainly(message: object) -> str:
        own = rf"(GeoJSON:)?{re.escape(str(request.folder))}[/\\]layer"
        return re.sub(own, lambda _: Path(request.file).stem, str(message))

    with ignoring(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            about, table = raw.read_arrow(copy, **options)
            table.validate(full=True)
            frame, has_curves = _frame(table, about)
            if has_curves:
                frame["geometry"] = raw.read(copy, columns=[], layer=options.get("layer"))[2]  # as short lines
        except (RuntimeError, OSError, ValueError, IndexError, OverflowError, pyarrow.ArrowException) as error:
            raise ValueError(plainly(error)) from None
        except (UnboundLocalError, SystemError):  # pyogrio's, where GDAL gives it text that is not UTF-8
            raise ValueError("its coordinate system or a number in it is damaged") from None
    if len(frame) != rows:
        raise ValueError(f"it is damaged: {len(frame):,} of its {rows:,} rows can be read")
    frame.attrs = {"notes": [], "facts": []}
    layer = Layer(frame, about["crs"])
    if caught:
        said = list(dict.fromkeys(plainly(each.message) for each in caught))
        layer.note(f"{request.file}: GDAL says: {first_few(said, most=2)}")
    return layer


def _frame(table: Any, about: Mapping[str, Any]) -> tuple[pd.DataFrame, bool]:
    """And whether any shape has an arc, since pyogrio calls a layer of curves one of lines."""
    import pyarrow
    import pyarrow.compute

    shapes = None
    if about["geometry_type"] is not None:
        at = table.schema.get_all_field_indices(about["geometry_name"] or "wkb_geometry")[-1]
        shapes, table = table.column(at), table.remove_column(at)
    for at, field in enumerate(table.schema):
        if pyarrow.types.is_temporal(field.type):
            table = table.set_column(at, field.name, table.column(at).cast(pyarrow.string()))
        elif pyarrow.types.is_nested(field.type):
            cells = [None if cell is None else str(cell) for cell in table.column(at).to_pylist()]
            table = table.set_column(at, field.name, pyarrow.array(cells, pyarrow.string()))
    frame: pd.DataFrame = table.to_pandas(ignore_metadata=True, use_threads=False)
    if shapes is None:
        return frame, False
    frame.columns = pd.Index(["other_geometry" if name.lower() == "geometry" else name for name in frame.columns])
    frame["geometry"] = pd.Series(shapes.to_numpy(), dtype=object)
    codes = pyarrow.compute.binary_slice(shapes, 1, 3).unique().drop_null().to_pylist()
    return frame, any(int.from_bytes(code, "little") % 1000 in _CURVES for code in codes)
