"""The words by which loggers name their columns, in the commoner languages."""

import re
import unicodedata

from calibapp.plugin import conversion, split_unit

HOUSEKEEPING = "housekeeping"
# The first that matches counts. Each is matched against whole words of a heading.
_KINDS = {
    HOUSEKEEPING: r"v?batt?v?|\w*batt\w*|akku|ptemp|panel|supply|rssi|snr|lqi|link ?quality|signal|vcc|vin|uptime"
    r"|heap|firmware|lat|lon|lng|latitude|longitude|elevation|altitude|serial( number)?$|seq|qc|flag|status",
    "dew point": r"dew\w*|dp|taupunkt|rosee|rocio|dauwpunt",
    "humidity": r"rh|hr|\w*humid\w*|hum|\w*feucht\w*|humedad|umid\w*|\w*vochtig\w*|\w*fukt\w*|wilgot\w*",
    "temperature": r"\w*temp|\w*temperat\w*|celsius|fahrenheit",
    "pressure": r"press|pressure|pression\w*|presion|\w*druck|baro\w*",
    "PM2.5": r"pm ?2[ .]?5\w*",
    "PM10": r"pm ?10(\.0)?",
    "PM1": r"pm ?1(\.0)?",
    "CO2": r"e?co2(eq)?|carbon dioxide",
    "CO": r"co|carbon monoxide",
    "NO2": r"no2",
    "O3": r"o3|ozone?",
    "SO2": r"so2",
    "VOC": r"t?voc",
}
_PATTERNS = {kind: re.compile(rf"(?<![a-z])(?:{words})(?![a-z]|(?<=\d)\d)") for kind, words in _KINDS.items()}
_BY_UNIT = {"°C": "temperature", "Pa": "pressure"}
_SERIAL = re.compile(r"\s*[(\[][^()\[\]]*(?:S/?N|serial)[^()\[\]]*[)\]]|\s*#?\b(?:S/?N:? ?)?\d{5,}\b", re.IGNORECASE)
_UNIT_AFTER_COMMA = re.compile(r"(.*?),\s*([^\s,]{1,8})")
NODE = re.compile(
    r"(node|sensors?|station|site|device|serial|logger|numer|entity|location|probe|host|channel|knoten|gerat|fuhler|messstelle"
    r"|standort|capteur|sonde|dispositivo|estacion|sensore)? ?(id|name|sta|number|no|nr)?|measurement|mac( address)?"
)
QUANTITY = re.compile(
    r"param\w*( name)?|quantity|variable|pollutant|measurand|field|metric|(value )?type"
    r"|(mess)?gro(ss)?e|grandeur|magnitud|grootheid"
)
UNIT = re.compile(r"units?|unit of measure\w*|units of measure|einheit|unite|unidad|eenheid")
VALUE = re.compile(r"value|reading|(sample )?measurement|concentration|state|(mess)?wert|valeur|valor|valore|waarde")
COUNTER = re.compile(r"|record|index|row|no|nr|entry id|table|unnamed \d+")
_LONGEST = 300  # characters; a longer text is no heading, and would be slow to search


def plain(text: str) -> str:
    """Lower-case words without accents, apart from each other."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold())
    text = re.sub(
        r"(?<=\d),(?=\d)", ".", "".join(character for character in text if not unicodedata.combining(character))
    )
    return " ".join(re.findall(r"[^\W_]+(?:(?<=\d)\.\d[^\W_]*)?", text))


def name_and_unit(heading: str) -> tuple[str, str]:
    """Also from "Temp, °C (LGR S/N: 123)". What is only a number in brackets is no unit."""
    if len(heading) > _LONGEST:
        return heading, ""
    if (bare := _SERIAL.sub("", heading).strip()) != heading and (match := _UNIT_AFTER_COMMA.fullmatch(bare)):
        return match[1], match[2]
    name, unit = split_unit(bare if "(" in heading and bare else heading)
    return (heading, "") if unit.isdecimal() else (name, unit)


def without_serial(heading: str) -> str:
    return heading if len(heading) > _LONGEST else _SERIAL.sub("", heading).strip() or heading


def kind_of(name: str, unit: str = "") -> str:
    """Which quantity a name or its unit is plainly of, or "" if neither says."""
    words = plain(name := name[:_LONGEST])
    by_name = (kind for kind, pattern in _PATTERNS.items() if pattern.search(words) or pattern.search(name.lower()))
    return next(by_name, "") or next((kind for base, kind in _BY_UNIT.items() if unit and conversion(unit, base)), "")
