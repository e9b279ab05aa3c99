"""Complex snapshots in a spreadsheet: two columns per channel, as real and imaginary parts or size and phase."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibapp.plugin import TINIEST, Array, ChannelChanges, InputError, Table, Waveforms

_PARTS = {
    **dict.fromkeys(("re", "real", "i"), "real"),
    **dict.fromkeys(("im", "imag", "imaginary", "q"), "imaginary"),
    **dict.fromkeys(("mag", "magnitude", "amp", "ampl", "amplitude", "abs", "level", "gain"), "size"),
    **dict.fromkeys(("phase", "ph", "ang", "angle", "arg"), "phase"),
}
_UNITS = {"db": "size", "dbm": "size", "dbfs": "size", "deg": "phase", "degrees": "phase", "°": "phase", "rad": "phase"}
_FREQUENCY = re.compile(r"(?:freq|frequency|f)[ _(\[]*([kmg]?)(?:hz)?[)\]]?")


@dataclass(frozen=True)
class Pair:
    """The columns of one channel. If `is_polar`, sizes may be `in_db`, and `turn` is a full turn of the phase."""

    name: str
    first: int
    second: int
    is_polar: bool
    in_db: bool
    turn: float

    def values(self, table: Table) -> Array:
        first, second = table.columns[self.first], table.columns[self.second]
        if not self.is_polar:
            return first + 1j * second
        return (10 ** (first / 20) if self.in_db else first) * np.exp(2j * np.pi * second / self.turn)

    def cells(self, values: Array) -> dict[int, Array]:
        if not self.is_polar:
            return {self.first: values.real, self.second: values.imag}
        sizes = 20 * np.log10(np.abs(values) + TINIEST) if self.in_db else np.abs(values)
        return {self.first: sizes, self.second: np.angle(values) * self.turn / (2 * np.pi)}


def column_pairs(table: Table) -> list[Pair]:
    """The channels, in the order of their first columns. Empty unless there are several."""
    found: dict[str, dict[str, tuple[int, str]]] = {}
    for index, heading in enumerate(table.headings):
        words = re.findall(r"[^\W\d_]+|\d+|°", re.sub("(?<=[a-z])(?=[A-Z][a-z]|[IQ]$)", " ", heading).lower())
        part = next((word for word in reversed(words) if word in _PARTS), "")
        unit = next((word for word in words if word in _UNITS), "")
        if (kind := _PARTS.get(part) or _UNITS.get(unit)) and table.columns[index].dtype.kind == "f":
            found.setdefault("".join(word for word in words if word not in (part, unit)), {})[kind] = index, unit
    pairs = []
    for name, parts in found.items():
        if {"real", "imaginary"} <= set(parts):
            pairs.append(Pair(name, parts["real"][0], parts["imaginary"][0], False, False, 0))
        elif {"size", "phase"} <= set(parts):
            (size, size_unit), (phase, unit) = parts["size"], parts["phase"]
            in_db = bool(size_unit) or any(
                np.any(table.columns[one["size"][0]] < 0) for one in found.values() if "size" in one
            )
            # With no unit, phases that all stay within one turn in radians are radians.
            phases = [table.columns[one["phase"][0]] for one in found.values() if "phase" in one]
            in_radians = unit == "rad" or (not unit and not np.any(np.abs(phases) > 2 * np.pi + 0.01))
            pairs.append(Pair(name, size, phase, True, in_db, 2 * np.pi if in_radians else 360))
    return pairs if len(pairs) > 1 else []


def from_pairs(table: Table, pairs: list[Pair]) -> Waveforms:
    """One row is one snapshot. A column of frequencies gives the carrier; other columns are left alone."""
    samples = np.stack([pair.values(table) for pair in pairs], axis=1)
    take = Waveforms(
        path=table.path,
        sample_rate=None,
        length=len(samples),
        channels=len(pairs),
        read=lambda start, count: samples[start : start + count],
        names=tuple(pair.name for pair in pairs),
        carrier=_carrier(table),
    )

    def rewrite(target: Path, changes: ChannelChanges) -> tuple[str, ...]:
        assert table.rewrite is not None
        new = zip(changes.channels, np.vstack(list(changes.blocks(take))).T, strict=True)
        return table.rewrite(
            target, {index: cells for one, values in new for index, cells in pairs[one].cells(values).items()}
        )

    return replace(take, rewrite=rewrite if table.rewrite else None)


def _carrier(table: Table) -> float | None:
    for heading, column in zip(table.headings, table.columns, strict=True):
        if (match := _FREQUENCY.fullmatch(heading.lower().strip())) and column.dtype.kind == "f":
            if np.ptp(column):
                raise InputError(table.path, "its rows are at several frequencies", "Save one frequency's rows.")
            return float(column[0]) * 1000 ** " kmg".index(match[1] or " ")
    return None
