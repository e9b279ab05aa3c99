"""How often a board that is outside its limits passes, and one that is inside fails."""

import os
from collections.abc import Callable
from typing import Any

from benchmarks.common import in_parallel, scratch, table
from tests.draws import boards

_FIRST_SEED = int(os.environ.get("CALIBAPP_FIRST_SEED", "620000"))
_NEAR, _HEALTHY = 240, 60  # boards of each kind
_ROWS: dict[str, Callable[[float], bool]] = {
    "Outside, by over 20%": lambda share: share > 1.2,
    "Outside, by less": lambda share: 1 < share <= 1.2,
    "Inside, by under 40%": lambda share: 0.6 < share <= 1,
    "Inside, by more": lambda share: share <= 0.6,
}


def _board(number: int) -> Any:
    with scratch() as folder:
        return boards.judge(_FIRST_SEED + number, folder, (0.7, 1.3) if number < _NEAR else (0, 0))


def main() -> None:
    found, rows = in_parallel(_board, range(_NEAR + _HEALTHY)), []
    for title, holds in _ROWS.items():
        some = [board for board in found if holds(board.share)]
        counts = [sum(board.outcome == outcome for board in some) for outcome in ("pass", "undecided", "fail")]
        rows.append((title, len(some), *counts, sum(board.naive <= 1 for board in some)))
    table(("The worst microphone is", "Boards", "`pass`", "`undecided`", "`fail`", "Passed by comparing levels"), rows)
    print(f"On {sum(board.is_named_wrongly for board in found)} boards a microphone that is inside was named.\n")
