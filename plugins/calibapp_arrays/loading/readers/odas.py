"""The microphone positions and channel map in an ODAS configuration."""

import re
from pathlib import Path

import numpy as np

from calibapp.plugin import Geometry, InputError, Reader, Recording, Settings, parse_number
from calibapp_arrays.physics.medium import FARTHEST

_MOST_BYTES = 2**20
_CURE = "Give an ODAS .cfg with general.mics, each with mu = (x, y, z)."
_COMMENT_OR_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*"|(?:#|//)[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


class OdasReader(Reader):
    summary = "ODAS .cfg: microphone positions, and which recorded channels they are."
    role = "geometry"
    extensions = (".cfg",)

    def read(self, path: Path, settings: Settings) -> Recording:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(path, "it is over the limit of 1 MiB for a configuration", _CURE)
        text = _COMMENT_OR_STRING.sub(" ", path.read_text(encoding="latin-1"))
        rows = [
            _numbers(path, triple)
            for triple in re.findall(r"\bmu\s*[=:]\s*[(\[]([^()\[\]]*)[)\]]", _bracketed(path, text, "mics"))
        ]
        if len(rows) < 2 or any(len(row) != 3 for row in rows):
            raise InputError(path, "it does not give x, y and z for each of several microphones", _CURE)
        mapped = _numbers(path, _bracketed(path, text, "map")) if re.search(r"\bmap\s*[=:]", text) else []
        if mapped and (len(mapped) != len(rows) or any(number < 1 or number % 1 for number in mapped)):
            raise InputError(
                path,
                f"its map does not list one channel, from 1, for each of {len(rows)} microphones",
                "Correct mapping.map.",
            )
        return Geometry(path=path, positions=np.array(rows), channels=tuple(map(int, mapped)))


def _bracketed(path: Path, text: str, name: str) -> str:
    """What lies within the brackets of the setting `name`."""
    if match := re.search(rf"\b{name}\s*[=:]\s*[(\[]", text):
        depth = 1
        for bracket in re.compile(r"[()\[\]]").finditer(text, match.end()):
            depth += 1 if bracket[0] in "([" else -1
            if depth == 0:
                return text[match.end() : bracket.start()]
    raise InputError(path, f"it has no complete setting {name}", _CURE)


def _numbers(path: Path, text: str) -> list[float]:
    values = [parse_number(part) for part in text.split(",") if part.strip()]
    if any(value is None or not abs(value) < FARTHEST for value in values):
        raise InputError(path, f"({' '.join(text.split())[:60]}) is not a list of numbers", _CURE)
    return [value for value in values if value is not None]
