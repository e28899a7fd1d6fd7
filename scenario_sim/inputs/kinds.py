"""What kind of file a path holds. Its content decides, so that its name may be anything."""

import re
import zipfile
from pathlib import Path

from scenario_sim.inputs.packing import ZIP_MARK, head_bytes, zip_members
from scenario_sim.inputs.text import head_text

_MARKS = {
    "parquet": rb"PAR1",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "pbf": rb".{6}OSMHeader",
    "gis": rb"\x00\x00\x27\x0a|fgb\x03|SQLite format 3.{53}GP",
}
_IN_ZIP = {"workbook": r"xl/workbook\.\w+|content\.xml", "gis": r".*\.shp"}


def binary_kind(path: Path) -> str | None:
    head = head_bytes(path)
    if head.startswith(ZIP_MARK) and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = zip_members(archive)
        return next(
            (kind for kind, mark in _IN_ZIP.items() for name in names if re.fullmatch(mark, name.lower())), None
        )
    return next((kind for kind, mark in _MARKS.items() if re.match(mark, head, re.DOTALL)), None)


def kind_of(path: Path, encoding: str | None = None) -> str:
    """parquet, workbook, pbf, gis, json, text, or for XML its root in lower case after a "<"."""
    if kind := binary_kind(path):
        return kind
    head = head_text(path, encoding)
    if head.startswith("<"):
        root = re.search(r"<(?:[\w.-]+:)?([\w.-]+)", re.sub(r"<!--.*?(-->|\Z)", "", head, flags=re.DOTALL))
        return f"<{root[1].lower() if root else ''}"
    return "json" if re.match(r"\x1e?\{|\[\s*[{\[]", head) else "text"
