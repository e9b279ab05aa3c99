"""Changes numbers in a workbook's XML, because loading and saving it would drop its charts and cached formulas."""

import re
import shutil
import zipfile
from collections.abc import Mapping
from copy import copy
from pathlib import Path

from calibapp.core.errors import InputError

_CELL = re.compile(rb"<(\w+:|)c\s([^>]*?)(?<!/)>(.*?)</\1c>", re.DOTALL)
_REFERENCE = re.compile(rb"""\br=["'](\w+)["']""")
_TYPE = re.compile(rb"""\s*\bt=["']\w+["']""")


def write_workbook(source: Path, sheet: str, numbers: Mapping[tuple[int, int], str], target: Path) -> None:
    """Copy `source` with `numbers` in one sheet, by row and column from 1."""
    from openpyxl.utils import get_column_letter

    left = {f"{get_column_letter(column)}{row}".encode(): text.encode() for (row, column), text in numbers.items()}

    def changed(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, content = cell.groups()
        reference = _REFERENCE.search(attributes)
        if not reference or reference[1] not in left or b"<%sf" % prefix in content:
            return cell[0]
        value = left.pop(reference[1])
        return b"<%sc %s><%sv>%s</%sv></%sc>" % (prefix, _TYPE.sub(b"", attributes), prefix, value, prefix, prefix)

    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        part = _part_of(old, sheet)
        for member in old.infolist():
            with old.open(member.filename) as reading, new.open(copy(member), "w") as writing:
                if member.filename == part:
                    writing.write(_CELL.sub(changed, reading.read()))
                else:
                    shutil.copyfileobj(reading, writing)
    if left:
        cause = f"the reading in cell {next(iter(left)).decode()} is a formula, or cannot be found"
        raise InputError(source, cause, "Paste the readings as values, or end the output's name in .csv.")


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    from defusedxml import ElementTree

    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    attributes = next(element.attrib for element in sheets if element.get("name") == sheet)
    link = next(value for name, value in attributes.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    place = next(element.get("Target") for element in links if element.get("Id") == link)
    return place[1:] if place.startswith("/") else f"xl/{place}"
