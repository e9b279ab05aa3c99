"""The words by which loggers name their columns, in the commoner languages."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from calibapp.plugin import conversion, split_unit

HOUSEKEEPING = "housekeeping"
# The first that matches counts. Each is matched against whole words of a heading.
_KINDS = {
    HOUSEKEEPING: r"v?batt?v?|\w*batt\w*|akku|ptemp|panel|supply|rssi|snr|lqi|link ?quality|signal|vcc|vin|uptime"
    r"|heap|firmware|lat|lon|long$|lng|latitude|longitude|elevation|altitude|serial( number)?$|seq|qc|flag|status",
    "heat index": r"heat ?index|feels? ?like|wind ?chill|humidex|apparent|wbgt|wet ?bulb",
    "vapour deficit": r"vpd|deficit",
    "dew point": r"dew\w*|dp|taupunkt|rosee|rocio|dauwpunt",
    "humidity": r"rh|hr|\w*humid\w*|hum|\w*feucht\w*|humedad|umid\w*|\w*vochtig\w*|\w*fukt\w*|wilgot\w*",
    "temperature": r"\w*temp[cf]?|\w*temperat\w*|celsius|fahrenheit|ta|tair|(?<=\w )t$",
    "pressure": r"press|pressure|pression\w*|presion|\w*druck|baro\w*",
    "PM2.5": r"pm ?2[ .dp]?5\w*",
    "PM10": r"pm ?10(\.0)?",
    "PM1": r"pm ?1([.dp]0)?",
    "CO2": r"e?co2(eq)?|carbon dioxide",
    "CO": r"co|carbon monoxide",
    "NO2": r"no2",
    "O3": r"o3|ozone?",
    "SO2": r"so2",
    "VOC": r"t?voc",
}
_BY_UNIT = {"°C": "temperature", "Pa": "pressure", "W/m2": "irradiance"}
# These words also name places, so they count only where neither those above nor a unit says otherwise.
_WEAKER_KINDS = {
    "wind direction": r"dir|direction|wdir|windricht\w*",
    "wind speed": r"speed|w?spd|windspeed|windsnelheid|windgeschw\w*|gust",
    "irradiance": r"irradian\w*|ghi|dni|dhi|radiation|\w*strahlung",
    "power": r"power|leistung",
    "voltage": r"voltage|volts",
    "current": r"current",
    "rain": r"rain(fall)?|precip\w*|prcp\w*|niederschlag|neerslag\w*",
    "light": r"lux|illumin\w*",
    "soil moisture": r"moisture|vwc",
}
_PATTERNS = {
    kind: re.compile(rf"(?<![a-z])(?:{words})(?![a-z]|(?<=\d)\d)") for kind, words in (_KINDS | _WEAKER_KINDS).items()
}
_MEASURES = {"count": re.compile(r"\b(counts?|number|particles)\b"), "mass": re.compile(r"\b(mass|conc(entration)?)\b")}
_UNIT_WORD = re.compile(
    r"[kmhdcun]?(m|s|g|l|v|a|w|j|n|pa|hz|bar|mol|ohms?|wh|lx)|[cfkh]|(milli|micro|kilo|hecto)?(volts?|amps?|watts?|bars?"
    r"|grams?|pascals?|met(er|re)s?|seconds?)|deg\w*|grad|cel[cs]ius|fahrenheit|kelvin|percent|pct|rh|pp[mbt]v?|psi|[mk]ph"
    r"|knots?|kts?|lux|counts?|db[am]?|ntu|(in|mm)?hg|in|ft|min|sec|hr|per|cubic|parts|[mb]illion|lc|vwc"
)
_STATISTIC = re.compile(r"std?dev|std|sd|dev|var|max(imum)?|min(imum)?|count")
_MEAN = re.compile(r"avg|average|mean")
_SERIAL = re.compile(r"\s*[(\[][^()\[\]]*(?:S/?N|serial)[^()\[\]]*[)\]]|\s*#?\b(?:S/?N:? ?)?\d{5,}\b", re.IGNORECASE)
_UNIT_AFTER_COMMA = re.compile(r"(.*?),\s*([^\s,]{1,8})")
# Only units that cannot be a node's letter, as the C of probe_C is.
_UNIT_AT_END = re.compile(r"[\s_](°[CF]|deg[CF]|%|[uµμm]g/m[3³]|pp[mb]|[hk]Pa)$", re.IGNORECASE)
# The degree sign of Korean, Chinese and UTF-8 files when read as Western text, or once lost in saving.
_MISREAD_DEGREE = re.compile(r"(?:¡Æ|¡ã|¢X|Â°|\ufffd+)(?=[CF]\b)")
NODE = re.compile(
    r"(node|sensors?|station|site|device|serial|logger|numer|entity|location|probe|host|channel|knoten|gerat|fuhler|messstelle"
    r"|standort|capteur|sonde|dispositivo|estacion|sensore)? ?(id|name|sta|number|no|nr)?"
    r"|(sensor|node|station) index|measurement|mac( address)?"
)
QUANTITY = re.compile(
    r"param\w*( name)?|quantity|variable|pollutant|measurand|field|metric|(value )?type"
    r"|(mess)?gro(ss)?e|grandeur|magnitud|grootheid"
)
UNIT = re.compile(r"units?|unit of measure\w*|units of measure|einheit|unite|unidad|eenheid")
VALUE = re.compile(r"value|reading|(sample )?measurement|concentration|state|(mess)?wert|valeur|valor|valore|waarde")
REFERENCE = re.compile(r"(.* )?(ref|reference|ground ?truth|referenz|monitor|standard|fem|frm|bam|teom)( .*|\d*)")
COORDINATE = re.compile(r"lat|latitude|lon|long|lng|longitude")
COUNTER = re.compile(r"|record|index|row|no|nr|entry id|table|unnamed \d+")
TIME_PART = re.compile(r"year|month|week|[ymwj]?day|doy|weekday|day ?of ?(year|month|week)|julian( day)?|hour|minute")
_LONGEST = 300  # characters; a longer text is no heading, and would be slow to search


def plain(text: str) -> str:
    """Lower-case words without accents, apart from each other."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold())
    text = re.sub(
        r"(?<=\d),(?=\d)", ".", "".join(character for character in text if not unicodedata.combining(character))
    )
    return " ".join(re.findall(r"[^\W_]+(?:(?<=\d)\.\d[^\W_]*)?", text))


def name_and_unit(heading: str) -> tuple[str, str]:
    """Also from "Temp, °C (LGR S/N: 123)". Brackets that hold no unit are part of the name."""
    if len(heading) > _LONGEST:
        return heading, ""
    if (bare := _SERIAL.sub("", heading).strip()) != heading and (match := _UNIT_AFTER_COMMA.fullmatch(bare)):
        return match[1], _MISREAD_DEGREE.sub("°", match[2])
    name, unit = split_unit(bare if "(" in heading and bare else heading)
    unit = _MISREAD_DEGREE.sub("°", unit)
    return (name, unit) if not unit or is_unit(unit) else (bare, "")


def unit_at_end(heading: str) -> str:
    """As in "NO2_ppb" or "air in °C". It stays part of the name."""
    return match[1] if (match := _UNIT_AT_END.search(_MISREAD_DEGREE.sub("°", heading))) else ""


def is_unit(text: str) -> bool:
    words = re.findall(
        r"[^\W\d_]+", unicodedata.normalize("NFKC", text).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    )
    return bool(re.search("[%°º℃℉]", text)) or (bool(words) and all(map(_UNIT_WORD.fullmatch, words)))


def statistics(names: Sequence[str]) -> list[bool]:
    """Which names are another one's with Std, Max or the like added, or in place of its Avg."""
    squeezed = [plain(name).replace(" ", "") for name in names]
    readings = {_MEAN.sub("", name) for name in squeezed}
    return [
        any(name[: word.start()] + name[word.end() :] in readings - {""} for word in _STATISTIC.finditer(name))
        for name in squeezed
    ]


def is_only_quantity(name: str) -> bool:
    """Whether a name is a quantity's and nothing more, so that it cannot be a node's."""
    words = plain(name_and_unit(name[:_LONGEST])[0])
    return any(pattern.fullmatch(words) for kind, pattern in _PATTERNS.items() if kind in _KINDS)


def measure_of(name: str) -> str:
    """Whether a name says "mass" or "count". Neither tells of what, but the two are never one quantity."""
    words = plain(name[:_LONGEST])
    return next((measure for measure, pattern in _MEASURES.items() if pattern.search(words)), "")


def without_serial(heading: str) -> str:
    return heading if len(heading) > _LONGEST else _SERIAL.sub("", heading).strip() or heading


@lru_cache(maxsize=4096)
def kind_of(name: str, unit: str = "") -> str:
    """Which quantity a name or its unit is plainly of, or "" if neither says."""
    words = plain(name := name[:_LONGEST])
    by_name = [kind for kind, pattern in _PATTERNS.items() if pattern.search(words) or pattern.search(name.lower())]
    by_unit = [kind for base, kind in _BY_UNIT.items() if unit and conversion(unit, base)]
    return next(iter([kind for kind in by_name if kind in _KINDS] + by_unit + by_name), "")
