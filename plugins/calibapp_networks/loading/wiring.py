"""Which of a logger's columns are the probes of one instruction, and which repetition each is."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from calibapp.plugin import Wiring, conversion

_ELEMENT = re.compile(r"(.*?)\((\d{1,3})\)\s*(?:[(\[].*[)\]])?")
_HOUSEKEEPING = re.compile(
    r"batt|(?<![a-z])v?bat(?![a-z])|ptemp|panel|supply|rssi|(?<![a-z])(vcc|vin)(?![a-z])", re.IGNORECASE
)


def logger_wiring(names: Sequence[str], units: Sequence[str], left_out: Collection[int]) -> Wiring:
    """A probe keeps its slot even when it is left out. The battery and other quantities have none."""
    kept = [index for index in range(len(names)) if index not in left_out]
    usual = Counter(units[index] for index in kept).most_common(1)[0][0]
    probes = [
        index
        for index, (name, unit) in enumerate(zip(names, units, strict=True))
        if not _HOUSEKEEPING.search(name) and (index not in left_out or conversion(unit, usual))
    ]
    probes = probes if 2 * len(probes) >= len(kept) else list(range(len(names)))  # the batteries are the subject
    elements = {index: match for index in probes if (match := _ELEMENT.fullmatch(names[index])) and int(match[2])}
    arrays = {elements[index][1] for index in kept if index in elements}
    slots = {index: int(match[2]) for index, match in elements.items() if match[1] in arrays}
    # Columns such as Temp(3) say their repetition themselves.
    if len(arrays) != 1 or 2 * len(slots) <= len(kept) or len(set(slots.values())) < len(slots):
        slots = {index: slot for slot, index in enumerate(probes, 1)}
    channels = tuple(slots.get(index, 0) for index in range(len(names)))
    return Wiring(channels, max(channels), tuple(names), tuple(units) * any(units))
