"""Chooses the logs of one quantity. Two quantities are never calibrated against each other."""

import re
from collections.abc import Sequence
from dataclasses import replace

from calibapp.plugin import ChoiceNeeded, InputError, conversion, list_names
from calibapp_networks.loading.logs import Log
from calibapp_networks.loading.vocabulary import HOUSEKEEPING, VALUE, kind_of, name_and_unit, plain

_NO_MATCH = 9
_STATISTIC = re.compile(r"\b(max|min|avg|mean|std|sd|dev|alarm|raw)\w*\b")


def listed(text: str, logs: Sequence[Log]) -> list[str]:
    """The names in an option. One that has commas of its own, as some headings do, stays whole."""
    parts, names = text.split(","), []
    while parts:
        count = next(
            (
                count
                for count in range(len(parts), 1, -1)
                if any(_rank(log, ",".join(parts[:count])) < 3 for log in logs)
            ),
            1,
        )
        names.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return [name for name in names if name]


def matching(logs: Sequence[Log], names: Sequence[str], option: str) -> list[Log]:
    """Each node's best match to any of `names`."""
    ranks = [min((_rank(log, name), place) for place, name in enumerate(names)) for log in logs]
    groups: dict[tuple[int, str], list[int]] = {}
    for index, log in enumerate(logs):
        if ranks[index][0] < _NO_MATCH:
            groups.setdefault((id(log.table), log.name), []).append(index)
    chosen = []
    for indices in groups.values():
        best = [logs[index] for index in indices if ranks[index] == min(ranks[index] for index in indices)]
        best = [log for log in best if not _STATISTIC.search(plain(log.heading))] or best
        if len({log.heading for log in best}) > 1:
            cause = f"several of its quantities match {','.join(names)!r}"
            raise ChoiceNeeded(best[0].table.path, cause, option, list(dict.fromkeys(log.heading for log in best)))
        chosen += best
    return chosen


def one_quantity(logs: Sequence[Log], wanted: str | None, reference: str | None = None) -> list[Log]:
    """The logs of the `wanted` quantity, or of the only one that is not housekeeping."""
    readings = [log for log in logs if log.kind != HOUSEKEEPING] or list(logs)
    chosen = matching(logs, listed(wanted, logs), "quantity") if wanted else readings
    if wanted:
        # A file with one unnamed column of readings can only be of the wanted quantity.
        chosen += [
            own[0]
            for own in _by_table(readings)
            if _is_unnamed(own) and not any(log.table is own[0].table for log in chosen) and (chosen or len(logs) > 1)
        ]
        for own in _by_table(logs):
            is_needed = own[0].table.path.stem == reference or not chosen or len({log.name for log in own}) == 1
            if is_needed and not any(log.table is own[0].table for log in chosen):
                raise ChoiceNeeded(
                    own[0].table.path,
                    f"it has no quantity {wanted!r}; several names may be listed, with commas",
                    "quantity",
                    _choices(own),
                )
    elif _are_several(chosen):
        raise ChoiceNeeded(chosen[0].table.path, "it holds several quantities", "quantity", _choices(chosen))
    if len(kinds := sorted({log.kind for log in chosen} - {""})) > 1:
        raise InputError(
            "option quantity",
            f"it picks {list_names(kinds)}, which cannot be calibrated against each other",
            "Choose one.",
        )
    # A reference's file is known by its name, whatever its column is called.
    named = {log.name for log in chosen if log.table.path.stem == reference}
    renamed = [
        replace(log, name=log.table.path.stem, aliases=(log.name, *log.aliases))
        if log.name in named and len(named) == 1
        else log
        for log in chosen
    ]
    places = {id(own[0].table): place for place, own in enumerate(_by_table(logs))}
    return sorted(renamed, key=lambda log: places[id(log.table)])


def _by_table(logs: Sequence[Log]) -> list[list[Log]]:
    groups: dict[int, list[Log]] = {}
    for log in logs:
        groups.setdefault(id(log.table), []).append(log)
    return list(groups.values())


def _is_unnamed(logs: list[Log]) -> bool:
    return (
        len({log.quantity for log in logs}) == 1
        and not logs[0].kind
        and (logs[0].quantity == "" or bool(VALUE.fullmatch(plain(logs[0].quantity))))
    )


def _are_several(logs: Sequence[Log]) -> bool:
    units = [log.unit for log in logs if log.unit and not log.kind]
    is_mixed = len({log.kind for log in logs} - {""}) > 1 or any(not conversion(unit, units[0]) for unit in set(units))
    return is_mixed or any(len({log.quantity for log in own}) > 1 for own in _by_table(logs))


def _choices(logs: Sequence[Log]) -> list[str]:
    shown = (
        log.quantity if len(own) > len({log.quantity for log in own}) else log.heading
        for own in _by_table(logs)
        for log in own
        if log.kind != HOUSEKEEPING
    )
    return [name for name in dict.fromkeys(shown) if name] or [log.heading for log in logs]


def _rank(log: Log, name: str) -> int:
    """0 for the heading as written, and more for looser matches."""
    wanted, bare, heading = plain(name), plain(name_and_unit(name)[0]), plain(log.heading)
    tests = (
        name == log.heading,
        wanted.replace(" ", "") in (heading.replace(" ", ""), plain(f"{log.quantity} {log.unit}").replace(" ", "")),
        bare.replace(" ", "") == plain(log.quantity).replace(" ", "") or name == log.unit,
        f" {bare} " in f" {heading} ",
        len(bare) > 2 and re.search(rf"(?<![^ ]){re.escape(bare)}(?![\d.])", heading),
        log.kind and log.kind == kind_of(name) != HOUSEKEEPING and len(bare.split()) == 1,
    )
    is_other = log.kind == HOUSEKEEPING != kind_of(name)
    return next(
        (rank for rank, passed in enumerate(tests) if passed and (bare or rank != 1) and not (is_other and rank > 2)),
        _NO_MATCH,
    )
