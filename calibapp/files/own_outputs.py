"""Tells calibapp's own outputs from the recordings that lie beside them."""

import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from calibapp.files.marks import ends_of, is_marked

CORRECTED = "-corrected"  # what the window adds to a corrected file's name
# Each built-in export has one of these near an end: a comment, the table's header, or the name or text of a variable.
_SIGNS = (
    b"calibapp verdict: ",
    b"frequency_hz,correction_db,correction_deg",
    b"corrected = correction x recorded + offset; correction is",
    b"sigma_deg.npy",
    b"serial,outcome,verdict,worst_sensor",
    b"name,verdict,flagged,files,message",
)
_SHEETS = (b'name="Corrections"', b'name="Verdict"')
_LARGEST_INDEX = 2**16  # bytes of a workbook's list of sheets that are read


def own_outputs(recordings: Sequence[Path]) -> dict[Path, str]:
    """Those that calibapp wrote, each with the reason. Corrected data counts only beside raw data."""
    exports = [path for path in recordings if _is_export(path)]
    rest = [path for path in recordings if path not in exports]
    corrected = [path for path in rest if is_marked(path) or _is_named_as_corrected(path)]
    found = dict.fromkeys(exports, "calibapp exported it")
    if len(corrected) < len(rest):
        found |= dict.fromkeys(corrected, "calibapp has corrected it already")
    return found


def _is_named_as_corrected(path: Path) -> bool:
    """Some formats have no room for a mark that survives copying."""
    if not path.stem.endswith(CORRECTED):
        return False
    return any(other.stem == path.stem.removesuffix(CORRECTED) for other in path.parent.iterdir())


def _is_export(path: Path) -> bool:
    with suppress(OSError, KeyError, zipfile.BadZipFile):
        if path.suffix.lower() == ".xlsx":
            with zipfile.ZipFile(path) as book, book.open("xl/workbook.xml") as stream:
                index = stream.read(_LARGEST_INDEX)
            return all(sheet in index for sheet in _SHEETS)
        return any(sign in end for end in ends_of(path) for sign in _SIGNS)
    return False
