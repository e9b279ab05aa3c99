"""Notes on the nodes that read on another scale than most."""

import numpy as np

from calibapp.plugin import Array, list_names
from calibapp_networks.fitting.shared import gauge
from calibapp_networks.loading.readings import Readings

_CONVERTED = "it seems. The table converts that to the others'."
_NO_UNIT_EXPLAINS = (
    "on a very different scale from the others, and so left out of the average gain and offset. "
    "Check that all nodes measure the same thing."
)


def sentences(readings: Readings, gains: Array, means: Array) -> list[str]:
    """Another unit is blamed only where the log states none."""
    is_odd, is_unstated = ~gauge.usual_nodes(gains, means, None), np.array(readings.units) == ""
    is_fahrenheit, is_celsius = gauge.in_other_degrees(gains, means)
    may_be_degrees = is_unstated & (readings.kind in ("", "temperature"))
    notes = []
    for is_meant, text in (
        (is_fahrenheit & may_be_degrees & (readings.unit in ("", "°C")), f"in °F, {_CONVERTED}"),
        (is_celsius & may_be_degrees & (readings.unit in ("", "°F")), f"in °C, {_CONVERTED}"),
        (gauge.is_far_off(gains) & is_unstated, f"in another unit, {_CONVERTED}"),
        (is_odd, _NO_UNIT_EXPLAINS),
    ):
        if len(nodes := np.flatnonzero(is_meant & is_odd)):
            notes.append(f"{list_names([readings.names[node] for node in nodes])}: {text}")
        is_odd = is_odd & ~is_meant
    return notes
