"""Finds the lines of a log that a power cut or a bad link has garbled."""

import re

_GARBLED = re.compile(r"(?<![^\r\n])(?=[^\r\n]*?[\x00-\x08\x0e-\x19])[^\r\n]++")
_STAMP = re.compile(r"\d:\d\d|(?<![\d.,])\d{10}")  # a time of day, or seconds since 1970
_MOST_GARBLED = 0.05  # of the lines; a binary file has control characters in most
_LOOKED_AT = 1000  # lines


def is_garbled_log(text: str) -> bool:
    """Whether a few lines are garbled, and the rest have their own times. Any other table needs all its rows."""
    sound, garbled = _GARBLED.subn("", text)
    lines = [line for line in sound.splitlines() if line]
    some = lines[:: len(lines) // _LOOKED_AT + 1]
    return garbled <= _MOST_GARBLED * len(lines) and 2 * sum(bool(_STAMP.search(line)) for line in some) > len(some)


def with_garbled_as_nul(text: str) -> str:
    """Each garbled line as a lone NUL. A text with no NUL is whole, as some instruments frame lines with controls."""
    return _GARBLED.sub("\0", text) if "\0" in text else text


def with_garbled_blanked(text: str) -> str:
    """Each garbled line as spaces, so that all else keeps its place."""
    return _GARBLED.sub(lambda line: " " * len(line[0]), text) if "\0" in text else text
