"""Reads take and track from the names of one-channel files, such as `7_mic3.wav` or `az030_1.wav`.

A name is a row of fields: its numbers, and the text between them. A *grouping* says which of the fields that vary are
the track; the others are the take.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from calibapp.plugin import ChoiceNeeded, InputError, Option, Settings, find_sensors, list_names, natural_order

_PLACES = ("first", "second", "third", "fourth", "fifth")
_ONE_TAKE = "none"
TRACK_NUMBER = Option(
    "track_number",
    "text",
    None,
    "Which number in the names of one-channel files is the track; none if they are all one take",
    choices=(*_PLACES, _ONE_TAKE),
    advanced=True,
    inherited=False,
)

_TRACK_WORDS = re.compile(
    r"mic|mike|microphone|ch|chn|chan|channel|tr|trk|track|in|input|sensor|capsule|hydrophone|ant|antenna|rx|element"
)
# These tell the sensors of one take apart too, beside a track's number.
_DEVICE_WORDS = re.compile(r"row|col|column|dev|device|board|card|adc|ring|arm|module")
_TAKE_WORDS = re.compile(
    r"take|tk|pos|position|az|azi|azimuth|el|elev|elevation|angle|deg|degrees|dir|direction|doa|src|source|spk|speaker"
    r"|run|rec|recording|trial|meas|measurement|scene|loc|location|zoom"
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")
# With decimals first, as in az22.5_1; then without, as in take2.1.
_NUMBERS = (re.compile(r"(-?\d+(?:\.\d+)?)"), re.compile(r"(-?\d+)"))
_ANY_TAKE = "*"
_MOST_FIELDS = 6  # that vary; every subset is tried
_LEAST_FILLED = 0.7  # of takes x tracks. Two fields that merely rise together fill a half at most
_LEAST_ALIKE = 0.7  # of the names must have as many numbers, for the others to be strays
_SAME_LENGTH = 0.002  # one take's tracks may differ by a buffer or so
_Key = tuple[str, ...]


@dataclass(frozen=True)
class Grouping:
    """`takes` hold each take's files, in the order of the tracks. `patterns` match a track's files, as `*_mic3`."""

    takes: tuple[tuple[Path, ...], ...]
    names: tuple[str, ...]
    patterns: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One way to read the names. Numbers are the odd `fields`; `words` has each field's word, or ""."""

    fields: dict[Path, list[str]]
    words: list[str]
    track: tuple[int, ...]
    take: tuple[int, ...]

    def files(self) -> dict[_Key, dict[_Key, Path]]:
        """By take, then by track."""
        found: dict[_Key, dict[_Key, Path]] = {}
        for path in sorted(self.fields, key=lambda path: natural_order(path.stem)):
            found.setdefault(self._key(path, self.take), {})[self._key(path, self.track)] = path
        return found

    def tracks(self) -> dict[_Key, Path]:
        """A file of each track, in their order."""
        found = {self._key(path, self.track): path for path in self.fields}
        return dict(sorted(found.items(), key=lambda item: natural_order("_".join(item[0]))))

    def name(self, path: Path) -> str:
        parts = []
        for place in self.track:
            word = self.words[place] or ("track" if place % 2 else "")
            parts.append(word + self.fields[path][place].strip("-_ ."))
        return "_".join(parts)

    def pattern(self, path: Path, varying: set[int]) -> str:
        others = varying - set(self.track)
        return "".join(_ANY_TAKE if place in others else text for place, text in enumerate(self.fields[path]))

    def has_word(self, places: tuple[int, ...], *kinds: re.Pattern[str]) -> bool:
        return any(kind.fullmatch(self.words[place].lower()) for place in places for kind in kinds)

    def lengths_agree(self, lengths: dict[Path, int]) -> bool:
        """Whether the takes differ in length, and no take's tracks do."""
        takes = [[lengths[path] for path in tracks.values()] for tracks in self.files().values()]
        return not _are_alike(list(lengths.values())) and all(map(_are_alike, takes))

    def _key(self, path: Path, places: tuple[int, ...]) -> _Key:
        texts = self.fields[path]
        return tuple(repr(float(texts[place])) if place % 2 else texts[place] for place in places)


def group_tracks(lengths: dict[Path, int], sensors: int | None, settings: Settings) -> Grouping | None:
    """The takes among one folder's files, or None if they are one take. `sensors` is the geometry's count."""
    paths, told = list(lengths), settings.get(TRACK_NUMBER.name)
    if told == _ONE_TAKE or (not told and len(paths) == sensors):
        return None
    candidates = next((found for numbers in _NUMBERS if (found := list(_candidates(paths, numbers)))), [])
    if told:
        chosen = next((one for one in candidates if _choice(one) == told), None)
        if chosen is None and len(paths) != sensors:
            cause = f"the {told} number in names such as {paths[0].name} does not sort the files into takes"
            raise InputError("option track_number", cause, "Choose another, or give each take a folder of its own.")
    else:
        chosen = _likeliest(candidates, lengths, sensors, settings.get("channels"))
    return None if chosen is None else _grouping(chosen, paths)


def label_of(stem: str, patterns: Sequence[str]) -> str:
    """The one of `patterns` that stands for this file's track, or else its stem."""

    def matches(pattern: str) -> bool:
        parts = map(re.escape, pattern.split(_ANY_TAKE))
        return re.fullmatch(r".*(?!(?<=\d)\d)".join(parts), stem) is not None  # never half of a number

    found = [pattern for pattern in patterns if _ANY_TAKE in pattern and matches(pattern)]
    return found[0] if len(found) == 1 else stem


def named_track(stem: str) -> str | None:
    """The track that a name states in words: `mic3` for `7_mic3`."""
    fields = _NUMBERS[-1].split(stem)
    words = _words(fields)
    found = [
        word + fields[place].lstrip("-") for place, word in enumerate(words) if _TRACK_WORDS.fullmatch(word.lower())
    ]
    return found[0] if len(found) == 1 else None


def _candidates(paths: list[Path], numbers: re.Pattern[str]) -> Iterator[_Candidate]:
    """Each reading in which most takes have most tracks, and none has one twice."""
    fields = {path: numbers.split(path.stem) for path in paths}
    count, alike = Counter(map(len, fields.values())).most_common(1)[0]
    if alike < _LEAST_ALIKE * len(paths):
        return
    fields = {path: texts for path, texts in fields.items() if len(texts) == count}
    # A field that differs in every file, such as a running number, is neither take nor track.
    varying = [place for place, count in enumerate(_variety(fields)) if 1 < count < len(fields)]
    if len(varying) > _MOST_FIELDS:
        return
    words = _words(next(iter(fields.values())))
    for size in range(1, len(varying)):
        for track in combinations(varying, size):
            one = _Candidate(fields, words, track, tuple(place for place in varying if place not in track))
            takes = one.files()
            is_unique = sum(map(len, takes.values())) == len(fields)
            if is_unique and len(fields) >= _LEAST_FILLED * len(takes) * len(one.tracks()):
                yield one


def _likeliest(
    candidates: list[_Candidate], lengths: dict[Path, int], sensors: int | None, channels: str | None
) -> _Candidate | None:
    """Words rule readings out. Of the rest, the count of sensors and the files' lengths must point to one."""
    possible = [
        one
        for one in candidates
        if not one.has_word(one.track, _TAKE_WORDS) and not one.has_word(one.take, _TRACK_WORDS, _DEVICE_WORDS)
    ]
    by_count = [one for one in possible if len(one.tracks()) == sensors]
    by_length = [one for one in possible if one.lengths_agree(lengths)]
    are_takes = bool(by_length) or any(one.has_word(one.take, _TAKE_WORDS) for one in possible)
    if not are_takes:  # so they may be the tracks of several devices
        names_tracks = any(one.has_word(one.track, _TRACK_WORDS) for one in possible)
        if not (by_count or names_tracks) or _picks_across(channels, possible, list(lengths)):
            return None
    likely = [one for one in by_count or possible if one in (by_length or possible)]
    if len(likely) == 1 and (are_takes or sensors):
        return likely[0]
    first = next(iter(possible[0].fields))
    if choices := [choice for choice in map(_choice, possible) if choice]:
        cause = "it is not clear which number in this name is the track, or whether the files are all one take (none)"
        raise ChoiceNeeded(first, cause, TRACK_NUMBER.name, [*choices, _ONE_TAKE])
    raise InputError(first, "it is not clear which part of this name is the track", "Give each take its own folder.")


def _picks_across(channels: str | None, possible: list[_Candidate], paths: list[Path]) -> bool:
    """Whether the option `channels` makes sense for all the files as one take, and for no take among them."""

    def suits(names: list[str]) -> bool:
        try:
            find_sensors("channels", channels, names)
        except InputError:
            return False
        return True

    within = [[one.name(path) for path in one.tracks().values()] for one in possible]
    return suits([path.stem for path in paths]) and not any(map(suits, within))


def _grouping(chosen: _Candidate, paths: list[Path]) -> Grouping:
    tracks, takes = chosen.tracks(), chosen.files()
    example = next(iter(chosen.fields))
    for path in paths:
        if path not in chosen.fields:
            cause = f"its name does not give a take and a track, as {example.name} does"
            raise InputError(path, cause, "Rename it, or leave it out.")
    for files in takes.values():
        if missing := [chosen.name(path) for track, path in tracks.items() if track not in files]:
            cause = f"its take has {len(files)} of the {len(tracks)} tracks, and lacks {list_names(missing)}"
            raise InputError(next(iter(files.values())), cause, "Add what is missing, or leave that take's files out.")
    varying = {place for place, count in enumerate(_variety(chosen.fields)) if count > 1}
    return Grouping(
        tuple(tuple(files[track] for track in tracks) for files in takes.values()),
        tuple(chosen.name(path) for path in tracks.values()),
        tuple(chosen.pattern(path, varying) for path in tracks.values()),
    )


def _words(fields: list[str]) -> list[str]:
    """The known word that goes with each number: the one before it, as in `mic_3`, or else after, as in `30deg_`."""
    words = [""] * len(fields)
    for place in range(1, len(fields), 2):
        before, after = fields[place - 1], fields[place + 1]
        near = []
        if place == 1 or not _ends_a_number(before):
            near += _WORD.findall(before)[-1:]
        if _ends_a_number(after) or (place == len(fields) - 2 and after[:1].isalpha()):
            near += _WORD.findall(after)[:1]
        kinds = (_TRACK_WORDS, _DEVICE_WORDS, _TAKE_WORDS)
        words[place] = next((word for word in near if any(kind.fullmatch(word.lower()) for kind in kinds)), "")
    return words


def _ends_a_number(text: str) -> bool:
    """Whether text between two numbers is one word that touches only the first of them."""
    return re.fullmatch(r"[A-Za-z]+[\W_]+", text) is not None


def _choice(candidate: _Candidate) -> str | None:
    """The value of `track_number` that means this reading, if one does."""
    place, *more = candidate.track
    return _PLACES[place // 2] if place % 2 and not more and place // 2 < len(_PLACES) else None


def _variety(fields: dict[Path, list[str]]) -> list[int]:
    return [len(set(column)) for column in zip(*fields.values(), strict=True)]


def _are_alike(lengths: list[int]) -> bool:
    return max(lengths) - min(lengths) <= _SAME_LENGTH * max(lengths)
