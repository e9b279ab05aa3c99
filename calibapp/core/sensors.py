"""Naming sensors, and finding the ones that a user names."""

import re
from collections import Counter
from collections.abc import Sequence

from calibapp.core.errors import InputError

_NUMBER = re.compile(r"\d{1,6}", re.ASCII)
_RANGE = re.compile(r"(\d{1,6})\s*-\s*(\d{1,6})", re.ASCII)


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts mic2 before mic10."""
    return [(int(part), "") if part.isdecimal() else (-1, part.lower()) for part in re.split(r"(\d{1,99})", name)]


def distinct(names: Sequence[str]) -> tuple[str, ...]:
    """`names`, with the position added to any that is empty or repeated."""
    counts = Counter(names)
    return tuple(
        name if name and counts[name] == 1 else f"{name} #{number}" if name else str(number)
        for number, name in enumerate(names, 1)
    )


def find_sensors(option: str, text: str | None, names: Sequence[str]) -> list[int]:
    """The indices for a list such as "left,3,8-12". A name comes before a position (from 1)."""
    if not text:
        return []
    if text in names:
        return [names.index(text)]
    found = []
    for item in filter(None, (part.strip() for part in text.split(","))):
        span = None if item in names else _RANGE.fullmatch(item)
        if span:
            first, last = int(span[1]), int(span[2])
            step = 1 if last >= first else -1
            found += [_find(option, str(number), names) for number in range(first, last + step, step)]
        else:
            found.append(_find(option, item, names))
    return found


def list_names(names: Sequence[str]) -> str:
    """A few of `names`, for a message."""
    return ", ".join(names) if len(names) <= 8 else f"{', '.join(names[:6])}, ... {names[-1]}"


def short_names(names: Sequence[str]) -> list[str]:
    """Each name, or if any is long, its first word that tells it from the others."""
    if max(map(len, names)) <= 8:
        return list(names)
    words = [name.replace("_", " ").split() or [name] for name in names]
    short = [
        next((word for word in own if sum(word in other for other in words[:50]) <= 1), own[0])[:12] for own in words
    ]
    shared = next((place for place, letters in enumerate(zip(*names, strict=False)) if len(set(letters)) > 1), 0)
    return short if len(set(short)) == len(set(names)) else [name[shared:][-16:] for name in names]


def _find(option: str, item: str, names: Sequence[str]) -> int:
    if item in names:
        return names.index(item)
    # Where the names are numbers themselves, a position would silently mean another sensor.
    if _NUMBER.fullmatch(item) and 1 <= int(item) <= len(names) and not any(name.isdecimal() for name in names):
        return int(item) - 1
    alike = [index for index, name in enumerate(names) if item.lower() in re.split(r"[\W_]+", name.lower())]
    alike = [index for index, name in enumerate(names) if name.lower() == item.lower()] or alike
    if len(alike) == 1:
        return alike[0]
    raise InputError(f"option {option}", f"there is no sensor {item!r}", f"Choose from: {list_names(names)}.")
