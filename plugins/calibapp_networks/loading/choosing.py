"""Chooses the logs of one quantity. There are three rules:

1. A name that is a column's own means that column alone.
2. Any other name picks the columns that have it as a word, numbered or not, or that are of the quantity that it names.
3. With no name, all columns are taken if their names and units say that they are one quantity; else the user is asked.

Only the first takes a battery's voltage, or another column's maximum or deviation.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from calibapp.plugin import ChoiceNeeded, InputError, conversion, list_names
from calibapp_networks.loading.logs import Log, channel_name, grouped, twin_name
from calibapp_networks.loading.vocabulary import (
    HOUSEKEEPING,
    REFERENCE,
    VALUE,
    is_only_quantity,
    kind_of,
    name_and_unit,
    plain,
)

# How well a name fits a column. Up to `_QUANTITY` it is the column's own.
_AS_WRITTEN, _SPELT_ALIKE, _BUT_FOR_UNIT, _QUANTITY, _WORD, _START_OF_WORD, _KIND, _NO_MATCH = range(8)
_DERIVED = re.compile(r"\b(max|min|avg|mean|std|sd|dev|alarm|raw)\w*\b")
_NUMBERED = re.compile(r"(.*[^\W\d_])[ _#-]?\d+")
_ONE_SIGNAL = 0.8  # the correlation of columns whose headings say nothing, if they are one quantity
_ANY_QUANTITY = {"", "voltage", "current"}  # a sensor's raw output may stand for anything
_MOST_SHOWN = 6
# A particle counter gives each reading on two scales.
_OUTDOOR_SCALE = re.compile(r"\b(atm|env)\b")
_FACTORY_SCALE = re.compile(r"\b(cf ?1|standard)\b")


def listed(text: str, logs: Sequence[Log]) -> list[str]:
    """The names in an option. One that has commas of its own, as some headings do, stays whole."""
    parts, names = text.split(","), []
    with_commas = [log for log in logs if "," in log.heading]
    while parts:
        longer = (
            count
            for count in range(len(parts), 1, -1)
            if any(_rank(log, ",".join(parts[:count])) <= _QUANTITY for log in with_commas)
        )
        count = next(longer, 1)
        names.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return [name for name in names if name]


def matching(logs: Sequence[Log], names: Sequence[str], option: str) -> list[Log]:
    """The logs that `names` pick. Where there are several nodes, each gives its best match, or else its first.

    An exact name that this would leave unused adds a sensor to each node that has it.
    """
    ranks = {log: [_rank(log, name) for name in names] for log in logs}
    is_exact = np.min([*ranks.values(), [_NO_MATCH] * len(names)], axis=0) <= _QUANTITY
    fits: dict[Log, tuple[int, int]] = {}
    for together in grouped(logs, lambda log: (id(log.table), log.label)):
        best = np.min([ranks[log] for log in together], axis=0)
        # Beside a column that was named exactly, other names are not taken loosely either.
        loosest = np.where(is_exact, _QUANTITY, _START_OF_WORD) if best.min() <= _QUANTITY else _KIND
        loosest = np.select([best < _QUANTITY, best == _QUANTITY], [best, _KIND], loosest)
        for log in together:
            if found := [(rank, place) for place, rank in enumerate(ranks[log]) if rank <= loosest[place]]:
                fits[log] = min(found)
    chosen, is_one_node = [], len({log.name for log in logs}) == 1
    nodes = grouped(list(fits), lambda log: (id(log.table), log.name))
    # A name that some node needs only stands in for the others; any other exact name is a further sensor.
    needed = {min(fits[log] for log in own)[1] for own in nodes}
    for own in nodes:
        if len(own) > 1 and (is_one_node or (own[0].file_names and all(fits[log][0] < _QUANTITY for log in own))):
            chosen += [replace(log, name=name_and_unit(log.heading)[0]) for log in own]
            continue
        further = [log for log in own if fits[log][0] < _QUANTITY and fits[log][1] not in needed]
        own = [log for log in own if fits[log] == min(fits[one] for one in own)]
        own = [log for log in own if not _DERIVED.search(plain(log.heading))] or own
        if len(headings := list(dict.fromkeys(log.heading for log in own))) > 1:
            raise ChoiceNeeded(own[0].table.path, f"several of its columns match {','.join(names)!r}", option, headings)
        chosen += map(_as_channel, own + further) if further else own
    return chosen


def _as_channel(log: Log) -> Log:
    """As one of its node's several sensors."""
    return replace(log, name=channel_name(log.name, log.heading))


def one_quantity(logs: Sequence[Log], wanted: str | None, reference: str | None = None) -> list[Log]:
    """The logs of the `wanted` quantity, or of the only one there is."""
    readings = [log for log in logs if log.is_reading] or list(logs)
    if wanted:
        chosen = _as_wanted(logs, readings, wanted, reference)
    elif _are_several(chosen := readings, reference):
        raise _question(logs, "it holds several quantities")
    if len(kinds := sorted({log.kind for log in chosen} - _ANY_QUANTITY)) > 1:
        cause = f"it picks {list_names(kinds)}, which cannot be calibrated against each other"
        raise InputError("option quantity", cause, "Choose one.")
    if _on_two_scales(chosen) and not (wanted and _are_all_named(chosen, listed(wanted, logs))):
        raise _question(chosen, "the particle readings are on two scales, which are not two sensors")
    chosen = _twins_apart(_named_by_file(chosen, reference))
    # A reference is known by its file's name or its whole heading, whatever the node would be called.
    named = {log.name for log in chosen if reference in (log.table.path.stem, log.heading)}
    if reference and len(named) == 1:
        chosen = [
            replace(log, name=reference, aliases=(log.name, *log.aliases)) if log.name in named else log
            for log in chosen
        ]
    tables = {id(own[0].table): place for place, own in enumerate(_by_table(logs))}
    return sorted(chosen, key=lambda log: (tables[id(log.table)], log.column * isinstance(log.rows, slice)))


def check_several_nodes(chosen: Sequence[Log], logs: Sequence[Log], wanted: str | None) -> None:
    """Ask again if a name has picked one column of many."""
    if wanted and len({log.name for log in chosen}) < 2 and len({log.heading for log in logs}) > 1:
        raise _question(
            logs, f"{wanted!r} is only the column {chosen[0].heading!r}, and calibrating takes at least two"
        )


def _as_wanted(logs: Sequence[Log], readings: list[Log], wanted: str, reference: str | None) -> list[Log]:
    chosen = matching(logs, listed(wanted, logs), "quantity")
    if chosen and not any(reference in (log.name, log.heading) for log in chosen):
        # The reference was named exactly too.
        named = [log for log in readings if reference in (log.name, log.heading)]
        chosen += named if len({log.heading for log in named}) == 1 and named[0].file_names else []
    left_out = []
    for own in _by_table(readings):
        if any(log.table is own[0].table for log in chosen):
            continue
        # A column with no name can only be of the wanted quantity, unless its file's name is all there is to go by.
        if _is_unnamed(own) and (len(logs) > 1 or kind_of(own[0].table.path.stem) in ("", kind_of(wanted))):
            chosen += own[:1]
        else:
            left_out.append(own)
    for own in left_out:
        is_other = len(own) == 1 and own[0].kind and chosen and own[0].kind != chosen[0].kind and len(chosen) > 1
        is_other = is_other or (
            chosen and _on_two_scales([*chosen, *(log for log in own if log.kind == chosen[0].kind)])
        )
        is_one_node = len({log.name for log in own}) == 1
        if own[0].table.path.stem == reference or (is_one_node and not is_other and _is_missed(own, chosen)):
            raise _lacking(own, wanted, chosen[0].kind) if chosen else _question(own, f"it has no quantity {wanted!r}")
    if not chosen:
        raise _question(logs, f"it has no quantity {wanted!r}")
    if left_out:
        files = list_names(list(dict.fromkeys(own[0].table.path.name for own in left_out)))
        note = f"Left out, for having no {wanted!r}: {files}. If it has another name there, add that to quantity."
        chosen[0] = replace(chosen[0], notes=(note,))
    return chosen


def _is_missed(own: list[Log], chosen: list[Log]) -> bool:
    """Whether a file with no match is worth a question: it is needed, seems a reference, or has the same quantity."""
    return (
        len({log.name for log in chosen}) < 2
        or bool(REFERENCE.fullmatch(plain(own[0].table.path.stem)))
        or any(log.kind and log.kind == chosen[0].kind for log in own)
    )


def _lacking(own: list[Log], wanted: str, kind: str) -> ChoiceNeeded:
    """For one file without what the others have. Each choice keeps the others' name."""
    possible = [log for log in own if log.kind in (kind, *_ANY_QUANTITY)] or own
    cause = f"it has no quantity {wanted!r}. Leave this file out, or add its own name for that"
    choices = [f"{wanted},{name}" for name in _question(possible, cause).choices]
    return ChoiceNeeded(own[0].table.path, cause, "quantity", choices)


def _is_outdoor_scale(log: Log) -> bool:
    return log.kind.startswith("PM") and bool(_OUTDOOR_SCALE.search(plain(log.heading)))


def _on_two_scales(logs: Sequence[Log]) -> bool:
    """Whether a column is on the outdoor scale, and another is on the factory's or is the first without its mark."""

    def unmarked(log: Log) -> Hashable:
        return id(log.table), log.label, _OUTDOOR_SCALE.sub("", plain(log.heading)).replace(" ", "")

    outdoor = {unmarked(log) for log in logs if _is_outdoor_scale(log)}
    others = [log for log in logs if log.kind.startswith("PM") and not _is_outdoor_scale(log)]
    return bool(outdoor) and any(
        _FACTORY_SCALE.search(plain(log.heading)) or unmarked(log) in outdoor for log in others
    )


def _are_all_named(logs: Sequence[Log], names: Sequence[str]) -> bool:
    return all(any(_rank(log, name) < _QUANTITY for name in names) for log in logs)


def _named_by_file(logs: list[Log], reference: str | None) -> list[Log]:
    """A file's only log is called as the file is, if its heading says no more than the quantity."""
    names = Counter(log.name for log in logs)
    alone = [own[0] for own in _by_table(logs) if len(own) == 1 < len(logs) and own[0].file_names]
    files = Counter(log.file_names[0] for log in alone)
    renamed = {
        log: replace(log, name=log.file_names[0], aliases=(log.name, *log.aliases))
        for log in alone
        if is_only_quantity(log.name)
        and log.name != reference
        and names[log.name] == 1 == files[log.file_names[0]]
        and log.file_names[0] not in names
    }
    return [renamed.get(log, log) for log in logs]


def _twins_apart(logs: list[Log]) -> list[Log]:
    """Columns of one node that read differently in the same rows are sensors of their own, whatever their headings."""
    twins: set[Log] = set()
    # Columns in different units are one sensor's, given both ways.
    for own in grouped(logs, lambda log: (id(log.table), log.name, log.unit)):
        if len({log.column for log in own}) == len(own) > 1:
            values = np.array([log.table.columns[log.column][own[0].rows] for log in own])
            if np.any(np.fmax.reduce(values) > np.fmin.reduce(values)):
                twins.update(own)
    return [
        replace(log, name=twin_name(log.name, log), aliases=(log.name, *log.aliases)) if log in twins else log
        for log in logs
    ]


def _by_table(logs: Sequence[Log]) -> list[list[Log]]:
    return grouped(logs, lambda log: id(log.table))


def _is_unnamed(logs: list[Log]) -> bool:
    is_silent = not logs[0].quantity or logs[0].quantity.isdecimal() or VALUE.fullmatch(plain(logs[0].quantity))
    return len(logs) == 1 and not logs[0].kind and bool(is_silent)


def _are_several(logs: Sequence[Log], reference: str | None) -> bool:
    units = [log.unit for log in logs if log.unit and not log.kind]
    if len({log.kind for log in logs} - {""}) > 1 or any(not conversion(unit, units[0]) for unit in set(units)):
        return True
    # A column that is only called the reference is of the others' quantity.
    nodes = [log for log in logs if log.quantity or not (log.name == reference or REFERENCE.fullmatch(plain(log.name)))]
    return not all(map(_is_one_quantity, _by_table(nodes)))


def _is_one_quantity(logs: list[Log]) -> bool:
    """Of one table. Where there is no header, or just one heading says what it holds, the readings must agree too."""
    named = [log for log in logs if log.quantity]
    if logs[0].label or len(logs) < 2 or (len(named) != 1 and not logs[0].is_numbered):
        return len({log.quantity for log in logs}) == 1
    return len(named) < 2 and _agree(logs)


def _agree(logs: Sequence[Log]) -> bool:
    """Whether columns of the same rows follow one signal."""
    import pandas

    correlations = pandas.DataFrame({log.column: log.values() for log in logs}).corr().to_numpy()
    return bool(np.all(np.median(np.nan_to_num(correlations), axis=0) > _ONE_SIGNAL))


def _first_words(logs: Sequence[Log]) -> list[str]:
    """Those that several columns of a table start with, if their readings agree: PM for PM_north and PM_south."""
    groups = grouped(logs, lambda log: (id(log.table), re.split(r"[\s_]", log.heading)[0]))
    return [
        re.split(r"[\s_]", own[0].heading)[0]
        for own in groups
        if len(own) > 1 and not own[0].label and _agree(own[:_MOST_SHOWN])
    ]


def _question(logs: Sequence[Log], cause: str) -> ChoiceNeeded:
    """Each choice picks one quantity's columns. Those that several nodes have come first."""
    usable = [log for log in logs if log.is_reading and np.isfinite(log.values()).any()] or list(logs)
    twice = {own[0].kind for own in grouped(usable, lambda log: (id(log.table), log.name, log.kind)) if len(own) > 1}
    counts = Counter(_series_name(log) for log in usable if not log.quantity)
    series = [name for name, count in counts.most_common(_MOST_SHOWN + 1) if name and count > 1]
    series += _first_words([log for log in usable if not log.quantity and log.file_names])[:_MOST_SHOWN]

    def word(log: Log) -> str:
        if log.kind and log.kind not in twice:
            return log.kind
        return log.quantity or next((name for name in series if _rank(log, name) == _WORD), log.heading)

    two_scales = {word(own[0]) for own in grouped(usable, word) if _on_two_scales(own)}
    groups = grouped(usable, lambda log: (word(log), word(log) in two_scales and _is_outdoor_scale(log)))
    groups.sort(key=lambda own: len({log.name for log in own}) < 2)
    choices, shown = [], []
    for own in groups:
        headings = list(dict.fromkeys(log.heading for log in own))
        # A word that is also one of these headings would pick that column alone.
        beside_others = [log for some in _by_table(own) if len(some) > 1 for log in some if log.file_names]
        is_word = len(headings) > 1 and not any(_rank(log, word(log)) < _QUANTITY for log in beside_others)
        is_word &= word(own[0]) not in two_scales
        choices.append(word(own[0]) if is_word else ",".join(headings))
        if is_word:
            shown.append(f"{word(own[0])} is in {list_names(headings)}")
        elif own[0].is_numbered:
            first = own[0].values()[np.isfinite(own[0].values())][:2]
            shown.append(f"column {headings[0]} starts {', '.join(f'{value:g}' for value in first)}")
    found = f" ({'; '.join(shown[:_MOST_SHOWN])})" if shown else ""
    cause = f"{cause}{found}. Name one, or the columns to compare with commas between"
    return ChoiceNeeded(logs[0].table.path, cause, "quantity", list(dict.fromkeys(choices)))


def _series_name(log: Log) -> str:
    """What stands before a heading's number, as in T3, unless the two name a quantity, as NO2 does."""
    match = _NUMBERED.fullmatch(name_and_unit(log.heading)[0])
    return match[1] if match and not kind_of(match[0]) else ""


def _rank(log: Log, name: str) -> int:
    def squeezed(text: str) -> str:
        return plain(text).replace(" ", "")

    bare, heading = plain(name_and_unit(name)[0]), plain(log.heading)
    if name == log.heading:
        return _AS_WRITTEN
    if bare and squeezed(name) == squeezed(log.heading):
        return _SPELT_ALIKE
    if bare and squeezed(bare) == squeezed(name_and_unit(log.heading)[0]):
        return _BUT_FOR_UNIT
    if not log.is_reading and not (log.kind == HOUSEKEEPING == kind_of(name)):
        return _NO_MATCH
    if (bare and squeezed(bare) == squeezed(log.quantity)) or name == log.unit:
        return _QUANTITY
    if f" {bare} " in f" {heading} " or (bare and bare == plain(_series_name(log))):
        return _WORD
    if len(bare) > 2 and re.search(rf"(?<![^ ]){re.escape(bare)}(?![\d.])", heading):
        return _START_OF_WORD
    is_kind = log.kind and log.kind == kind_of(name) != HOUSEKEEPING and (" " not in bare or name == log.kind)
    return _KIND if is_kind else _NO_MATCH
