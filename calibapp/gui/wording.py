"""Messages as the window shows them: they name its settings, not the command line's flags."""

import re
from pathlib import Path

from calibapp.core.errors import InputError

_SET = re.compile(r"(?:--set |(?:the )?option )([a-z]+(?:_[a-z]+)*)(?:=([^\s;]*[^\s;.,)]))?")
_FLAG = re.compile(r"(?<![\w/-])--(geometry|model|reference|band|backend|format)\b(?: [A-Z]{3,})?")


def title_of(option: str) -> str:
    """A name that ends in its unit shows that as units are written."""
    title = option.replace("_", " ").capitalize()
    return re.sub(" deg$", " (°)", re.sub(" db$", " (dB)", title))


def in_window_words(text: str) -> str:
    def setting(match: re.Match[str]) -> str:
        value = "" if not match[2] or match[2].isupper() else f" at {match[2]}"
        return f"the setting “{title_of(match[1])}”{value}"

    return _FLAG.sub(lambda match: f"the setting “{title_of(match[1])}”", _SET.sub(setting, text))


def error_in_words(error: InputError) -> str:
    """With the file's name alone, as its folder is in the list."""
    source = error.source.name if isinstance(error.source, Path) else error.source
    text = in_window_words(str(InputError(source, error.cause, error.cure)))
    return "T" + text[1:] if text.startswith("the ") else text


def describe_files(files: tuple[Path, ...]) -> str:
    """A few words for a list of files."""
    if len(files) > 1:
        return f"{files[0].name} and {len(files) - 1} more"
    return files[0].name if files else "No recordings"
