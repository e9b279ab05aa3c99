"""Readings that carry their unit in every cell, such as "13.1 °C"."""

import re
from collections import Counter
from dataclasses import replace

from calibapp.plugin import TextTable, parse_number, split_unit

# No lengths or single letters: "10 cm" and "2A" name a probe.
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*( ?(?:[°º] ?[CF]|% ?(?:RH|rh|rH)?|pp[mb]|[hk]Pa|mbar|[µμum]g/m[3³]|lux|mV))")


def cell_units(table: TextTable, sample: list[list[str]]) -> dict[int, str]:
    """What follows the numbers, by column. Beside plain readings there is none: "85%" is then a status."""
    endings: dict[int, str] = {}
    if not table.header:
        return endings
    for index in range(len(table.header)):
        cells = [row[index] for row in sample if index < len(row) and row[index]]
        numbers = [number for cell in cells if (number := parse_number(cell)) is not None]
        if 2 * len(numbers) > len(cells):
            is_counter_or_time = index == 0 and numbers == sorted(numbers)
            if not is_counter_or_time:
                return {}
        found = Counter(match[1] for cell in cells if (match := _WITH_UNIT.fullmatch(cell)))
        # Several units in one column are several quantities.
        if len(found) == 1 and 2 * found.total() > len(cells):
            endings[index] = next(iter(found))
    return endings


def with_units_in_header(table: TextTable, endings: dict[int, str]) -> TextTable:
    """The same table, with plain numbers under headings such as "Temperature (°C)"."""
    header = tuple(
        f"{heading} ({endings[index].strip()})" if index in endings and not split_unit(heading)[1] else heading
        for index, heading in enumerate(table.header)
    )
    any_ending = "|".join(map(re.escape, set(endings.values())))
    body = re.sub(rf'(?m)(?<=\d)(?:{any_ending})(?= *(?:"|{re.escape(table.separator)}|$))', "", table.body)
    return replace(table, header=header, body=body)
