"""Corrections to paste into ESPHome's and Home Assistant's YAML."""

import json
import re
from itertools import count
from pathlib import Path

import numpy as np

from calibapp.plugin import Calibration, Export, Exporter, Settings, printable, verdict_line

_ENTITY = re.compile(r"[a-z_]+\.[a-z0-9_]+")
_SPAN = 100.0  # between the two points that state a line


class _YamlExporter(Exporter):
    extensions = (".yaml", ".yml")

    def objection(self, calibration: Calibration) -> str | None:
        is_real = calibration.frequencies is None and not np.imag(calibration.corrections).any()
        return None if is_real else "it takes only real multipliers and offsets, with no phase or frequency"


class EspHomeExporter(_YamlExporter):
    summary = "ESPHome: a calibrate_linear filter for each node."

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        lines = [f"# {verdict_line(calibration)}", "# Each point is: as measured -> as it should be."]
        for name, gain, offset in _lines(calibration):
            points = (f"        - {_plain(value)} -> {_plain(gain * value + offset)}" for value in (0.0, _SPAN))
            lines += [
                f"{_quoted(name)}:",
                "  filters:",
                "    - calibrate_linear:",
                "        method: least_squares",
                "        datapoints:",
            ]
            lines += [f"  {point}" for point in points]
        use = (
            "To load it: paste each node's filters under its sensor, after any filters that it had while it was logged."
        )
        return Export("\n".join([*lines, ""]).encode("utf-8", "replace"), (use,))


class HomeAssistantExporter(_YamlExporter):
    summary = "Home Assistant: a template sensor for each node."

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        lines, guessed = [f"# {verdict_line(calibration)}", "template:", "  - sensor:"], []
        entities = _entities(calibration.sensors)
        for name, gain, offset in _lines(calibration):
            entity = entities[name]
            if entity != name:
                guessed.append(entity)
            state = f"{{{{ states('{entity}') | float(0) * {_plain(gain)} + {_plain(offset)} }}}}"
            available = f"{{{{ has_value('{entity}') }}}}"
            # The name is a template too, so it is made from the entity's id and not from the user's text.
            lines += [
                f'      - name: "{entity.partition(".")[2]} calibrated"',
                f'        state: "{state}"',
                f'        availability: "{available}"',
                "        state_class: measurement",
            ]
            if calibration.offset_unit:
                lines.append(f"        unit_of_measurement: {_quoted(calibration.offset_unit)}")
        notes = (f"Entity ids such as {guessed[0]} were made from the nodes' names; check them.",) if guessed else ()
        use = "To load it: merge it into configuration.yaml, and reload the template entities."
        return Export("\n".join([*lines, ""]).encode("utf-8", "replace"), (*notes, use))


def _lines(calibration: Calibration) -> list[tuple[str, float, float]]:
    """Of the nodes that took part."""
    offsets = np.zeros(len(calibration.sensors)) if calibration.offsets is None else calibration.offsets
    rows = zip(calibration.sensors, calibration.corrections[:, 0].real.tolist(), offsets.tolist(), strict=True)
    return [row for index, row in enumerate(rows) if not calibration.is_left_out(index)]


def _plain(value: float) -> str:
    """With no exponent, which YAML would read as text."""
    return np.format_float_positional(value + 0.0, 8, fractional=False, trim="0")


def _quoted(text: str) -> str:
    return json.dumps(printable(text), ensure_ascii=False)


def _entities(names: tuple[str, ...]) -> dict[str, str]:
    """As Home Assistant makes ids: by the same library, and with _2, _3 after one that is taken."""
    from slugify import slugify

    found = {name: name for name in names if _ENTITY.fullmatch(name)}
    for name in (name for name in names if name not in found):
        wanted = f"sensor.{slugify(name, separator='_') or 'unknown'}"
        free = (wanted if number == 1 else f"{wanted}_{number}" for number in count(1))
        found[name] = next(entity for entity in free if entity not in found.values())
    return found
