"""Units as headers spell them, and conversion between those of one quantity."""

import re
import unicodedata

_PREFIXES = {"": 1.0, "k": 1e3, "h": 1e2, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
# Each spelling's quantity, then the scale and the offset that take it to that quantity's base unit.
_UNITS = {
    **{
        prefix + base: (base, size, 0.0)
        for base in ("v", "a", "pa", "m", "m/s", "g/m3", "g/l", "w/m2")
        for prefix, size in _PREFIXES.items()
    },
    **dict.fromkeys(("c", "celsius"), ("temperature", 1.0, 0.0)),
    **dict.fromkeys(("f", "fahrenheit"), ("temperature", 5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), ("temperature", 1.0, -273.15)),
    **dict.fromkeys(("volt", "volts"), ("v", 1.0, 0.0)),
    **dict.fromkeys(("pascal", "pascals"), ("pa", 1.0, 0.0)),
    **dict.fromkeys(("%", "%rh", "percent"), ("%", 1.0, 0.0)),
    **dict.fromkeys(("ppm", "ppmv"), ("ppm", 1.0, 0.0)),
    **dict.fromkeys(("ppb", "ppbv"), ("ppm", 1e-3, 0.0)),
    "bar": ("pa", 1e5, 0.0),
    "mbar": ("pa", 1e2, 0.0),
    "psi": ("pa", 6894.757, 0.0),
    "km/h": ("m/s", 1 / 3.6, 0.0),
    "mph": ("m/s", 0.44704, 0.0),
}
_MEGA = re.compile(r"M(Pa|V)")  # the one prefix that only its case tells from another


def conversion(unit: str, to: str) -> tuple[float, float] | None:
    """The scale and offset that turn a reading in `unit` into one in `to`, or None if there are none."""
    (quantity, scale, offset), (other, other_scale, other_offset) = _meaning(unit), _meaning(to)
    return (scale / other_scale, (offset - other_offset) / other_scale) if quantity == other else None


def _meaning(unit: str) -> tuple[str, float, float]:
    if mega := _MEGA.fullmatch(unit.strip()):
        return mega[1].lower(), 1e6, 0.0
    plain = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    plain = re.sub(r"^(°|degrees?|deg)(?=[cfk])", "", re.sub(r"[\s^_.]", "", plain))
    plain = re.sub(r"/?m-3$", "/m3", plain.replace("\N{MINUS SIGN}", "-").replace("\N{MIDDLE DOT}", ""))
    return _UNITS.get(plain, (plain, 1.0, 0.0))
