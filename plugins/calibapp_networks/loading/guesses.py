"""Asks about nodes that were only guessed, and that seem to be pieces of one log.

Nodes log side by side, whereas pieces follow one another. That shows in their times or, where the clock lacks the part
that tells them apart, in their readings: each piece starts where the one before it ended.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, Settings, list_names
from calibapp_networks.loading.logs import Log, grouped

_FEWEST_PIECES = 3  # two may meet by chance
_TOGETHER = 0.25  # of their time; nodes that are switched on and off by hand still share more
_NEARER = 0.5  # of the distance between two pieces' like ends; nodes side by side are no nearer at their unlike ends
_USUAL_STEPS = 3  # of the readings; a larger change between two pieces is a break
_ROWS_LOOKED_AT = 200  # of each node, which is enough for a median


def check_guessed_nodes(logs: Sequence[Log], has_reference: bool, settings: Settings) -> None:
    """An option that names the column in doubt settles it."""
    if not settings["node_column"]:
        _check_lone_files(logs)
    if not settings["time_column"]:
        _check_columns(logs)
        _check_files(logs, has_reference)


def _check_lone_files(logs: Sequence[Log]) -> None:
    """Beside files with a node column, one that is taken for a single node must log while some other does."""
    in_columns = [log for log in logs if log.label and not isinstance(log.rows, slice)]
    if all(log.label for log in logs) or len({log.label for log in in_columns}) < 2:
        return
    alike = {log.table.headings for log in in_columns}
    nodes = grouped(logs, lambda log: log.name if not log.label else log.table)
    starts, ends = np.array([_span(parts) for parts in nodes]).T
    for (first, *_), start, end in zip(nodes, starts, ends, strict=True):
        if not first.label and first.table.headings in alike and np.sum((starts < end) & (start < ends)) == 1:
            cause = "as one node it would log with no other, so a column may name its nodes, as in the other files"
            taken = (*first.clock.columns, first.column)
            choices = [heading for index, heading in enumerate(first.table.headings) if index not in taken]
            raise ChoiceNeeded(first.table.path, cause, "node_column", choices)


def _check_columns(logs: Sequence[Log]) -> None:
    """A column that is taken for the node may be the rest of the time, as an hour is beside a date."""
    guessed = [log for log in logs if log.guessed is not None]
    # A position within a site ends its label.
    for own in grouped(guessed, lambda log: (id(log.table), log.column, log.label.rpartition(" ")[0])):
        table, clock, column = own[0].table, own[0].clock, own[0].guessed
        rows = np.sort(np.concatenate([log.rows[:_ROWS_LOOKED_AT] for log in own if not isinstance(log.rows, slice)]))
        rows = rows[np.argsort(clock.written[rows], kind="stable")]
        pieces = np.split(replace(own[0], rows=rows).values(), np.flatnonzero(np.diff(clock.written[rows])) + 1)
        if column is not None and _run_on(pieces):
            time, rest = ",".join(table.headings[index] for index in clock.used), table.headings[column]
            cause = (
                f"its readings run on from row to row as one sensor's do, so {rest!r} seems to be part of the time. "
                "Add it to the time, or leave it out if it does name the nodes"
            )
            raise ChoiceNeeded(table.path, cause, "time_column", [f"{time},{rest}", time])


def _check_files(logs: Sequence[Log], has_reference: bool) -> None:
    """Files that are taken for nodes may be days or runs, if their times have no date."""
    undated = [log for log in logs if not log.clock.is_calendar and not log.label]
    for own in grouped(undated, lambda log: (log.heading, log.column)):
        if len(nodes := grouped(own, lambda log: log.name)) < _FEWEST_PIECES:
            continue
        table, used, spans = own[0].table, own[0].clock.used, np.array([_span(parts) for parts in nodes])
        is_time_of_day = table.columns[used[0]].dtype.kind == "O"
        if np.median(spans[:-1, 1] - spans[1:, 0]) > 0 and _run_on([parts[0].values() for parts in nodes]):
            sign = "each start at the reading where the one before ended"
        elif is_time_of_day and not has_reference and _shared(spans) < _TOGETHER:  # beside one, nodes may take turns
            sign = "hardly log at the same time of day"
        else:
            continue
        cause = (
            f"the files {list_names([parts[0].table.path.name for parts in nodes])} {sign}, so they seem to be one log "
            "and not nodes. Put each one's date in its name, as in log_2024-06-02.csv. If they are nodes, name their "
            "time column"
        )
        raise ChoiceNeeded(table.path, cause, "time_column", [",".join(table.headings[index] for index in used)])


def _span(logs: Sequence[Log]) -> tuple[float, float]:
    """From the first time in their tables to the last."""
    times = np.concatenate([clock.written for clock in {log.clock for log in logs}])
    return np.nanmin(times, initial=np.inf), np.nanmax(times, initial=-np.inf)


def _shared(spans: Array) -> float:
    """How much of their whole time a typical pair of `spans` have in common."""
    one, other = spans[np.array(np.triu_indices(len(spans), 1))]
    earlier, later = np.minimum(one, other), np.maximum(one, other)
    return float(np.median((earlier[:, 1] - later[:, 0]) / np.maximum(later[:, 1] - earlier[:, 0], 1)))


def _run_on(pieces: Sequence[Array]) -> bool:
    """Whether each piece starts where the one before ended, rather than where that one started."""
    pieces = [own for piece in pieces if len(own := piece[np.isfinite(piece)]) > 1]
    if len(pieces) < _FEWEST_PIECES:
        return False
    ends = np.array([piece[[0, -1]] for piece in pieces])
    between, apart = np.median(np.abs(ends[1:, 0] - ends[:-1, 1])), np.median(np.abs(np.diff(ends, axis=0)))
    if not between < _NEARER * apart:
        return False
    return bool(between <= _USUAL_STEPS * np.mean([np.abs(np.diff(piece)).mean() for piece in pieces]))
