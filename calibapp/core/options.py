"""Options that a plugin declares once; `--set`, the help text and the window's forms all come from them."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

from calibapp.core.errors import InputError

Settings = Mapping[str, Any]
OptionType = Literal["float", "int", "bool", "text", "path", "range"]

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12, "c": -2, "m": -3, "µ": -6, "μ": -6, "u": -6, "n": -9}
_BETWEEN = re.compile(r" ?[,:;\N{EN DASH}][ ,:]*| to | - |(?<![eE ])(?<=.)-| (?=[-+.\d])")
_EXPECTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "text": "text",
    "path": "a file name",
    "range": "two numbers, LOW,HIGH, the lower first",
}


@dataclass(frozen=True)
class Option:
    """One setting. A `default` of None means that the plugin works the value out unless it is given.

    `apply`, and an export made while calibrating, take the calibration's own value if the option is `inherited`.
    """

    name: str
    type: OptionType
    default: Any
    help: str
    unit: str = ""
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf
    maximum: float = math.inf
    advanced: bool = False
    inherited: bool = True

    def parse(self, value: Any) -> Any:
        """The checked value, from text as typed or from a Python value."""
        if value is None:
            return self.default
        try:
            return self._convert(value)
        except ValueError, TypeError, KeyError, OverflowError:
            raise InputError(f"option {self.name}", f"{value!r} is not allowed", f"Give {self.expected()}.") from None

    def expected(self) -> str:
        """The allowed values, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        limits = [f"at least {self.minimum:g}"] if self.minimum > -math.inf else []
        limits += [f"at most {self.maximum:g}"] if self.maximum < math.inf else []
        limits += [f"in {self.unit}"] if self.unit else []
        return _EXPECTED[self.type] + (f" ({', '.join(limits)})" if limits else "")

    def _convert(self, value: Any) -> Any:
        match self.type:
            case "bool":
                return _TRUTH[str(value).strip().lower()]
            case "path":
                return Path(value)
            case "text":
                if self.choices:
                    return {choice.lower(): choice for choice in self.choices}[str(value).strip().lower()]
                return str(value)
            case "range":
                parts = _BETWEEN.split(" ".join(value.split())) if isinstance(value, str) else value
                low, high = (self._number(part) for part in parts)
                if low >= high:
                    raise ValueError(value)
                return (low, high)
            case "int":
                if not self._number(value).is_integer():
                    raise ValueError(value)
                return int(self._number(value))
            case "float":
                return self._number(value)

    def _number(self, value: Any) -> float:
        number = _with_unit(value, self.unit) if isinstance(value, str) else float(value)
        if not (math.isfinite(number) and self.minimum <= number <= self.maximum):
            raise ValueError(value)
        return number


def _with_unit(text: str, unit: str) -> float:
    """From "68.36 MHz", "2k" or "3 mm". The unit may be left out, and typed in any case."""
    text = text.strip()
    if unit and text.lower().endswith(unit.lower()):
        text = text[: -len(unit)].rstrip()
    if unit == "Hz" and text.endswith("m"):  # "mhz" is never meant as millihertz, and must not be read so
        raise ValueError(text)
    prefix = text[-1:] if text[-1:] in _PREFIXES else ""
    return float(Decimal(repr(float(text.removesuffix(prefix)))).scaleb(_PREFIXES[prefix]))


def resolve(options: Iterable[Option], given: Settings) -> dict[str, Any]:
    """A value for each of `options`: the given one, checked, or the default."""
    return {option.name: option.parse(given.get(option.name)) for option in options}


def reject_unknown(options: Iterable[Option], given: Settings) -> None:
    """Refuse a key that nothing declares, so that a typing slip is never silently ignored."""
    known = sorted({option.name for option in options})
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"The options here are: {', '.join(known) or 'none'}."
            raise InputError(f"option {key}", "there is no such option", cure)
