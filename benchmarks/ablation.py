"""What each stage buys, and how much each tuned constant matters, on random draws and on the real sets.

The draws are ordinary ones, and some with a faulty sensor. A stage for another mishap (a tone, clipping, a crowd)
changes none of them, so switch it off under the tests too before taking it out.

CALIBAPP_FIELDS picks fields, with ; between them. CALIBAPP_SWITCHES is a pattern that picks rows by their titles.
"""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import calibapp
from benchmarks.common import in_parallel, scratch, table
from benchmarks.replay import Replay
from benchmarks.switches import REPLAYED, STAGES, Switch, scaled_constants
from tests import ordinary_rooms, real_data
from tests.draws import bearings, collocations, faults, sites, sparse, walks
from tests.draws.scoring import Outcome

FIRST_SEED = int(os.environ.get("CALIBAPP_FIRST_SEED", "300000"))
DRAWS = int(os.environ.get("CALIBAPP_DRAWS", "60"))  # for each field
_JUDGES: dict[str, tuple[Callable[[int, Path], Outcome], ...]] = {
    "microphones": (*[walks.judge] * 4, walks.healthy_on_one_side, walks.any_array, faults.microphones),
    "antennas": (bearings.direction_finder, bearings.radar, sparse.snapshots, sparse.snapshots, faults.antennas),
    "networks": (sites.judge, lambda seed, folder: collocations.compared(seed, folder)[0], faults.network),
}
_NOTICED = 0.1  # a change of the error by this share of it
_LEAST_ERROR = 0.005  # as a share of a gain; changes in less are noticed by nobody


@dataclass(frozen=True)
class _Real:
    """What a real set gave."""

    verdict: str | None
    corrections: Any
    sigma: float


def _switches(field: str) -> list[Switch]:
    wanted = re.compile(os.environ.get("CALIBAPP_SWITCHES", ""))
    return [switch for switch in (*STAGES[field], *scaled_constants(field)) if wanted.search(switch.title)]


def _with_each(field: str, work: Callable[[], Any]) -> list[Any]:
    """The result as things are, and then with each switch. It is None where the switch makes the run fail."""
    replay = Replay(REPLAYED[field])
    with replay.recording():
        found = [work()]
    for switch in _switches(field):
        if not replay.has_used(switch.target):
            found.append(found[0])
            continue
        with replay.up_to(switch.target), mock.patch(switch.target, switch.value):
            try:
                found.append(work())
            except calibapp.InputError, ArithmeticError, ValueError:
                found.append(None)
    return found


def _once(draw: Callable[..., Any]) -> Callable[..., Any]:
    """Simulating a room takes as long as calibrating it, and a seed's room is the same under every switch."""
    drawn: list[Any] = []

    def kept(*given: Any, **named: Any) -> Any:
        if not drawn:
            drawn.append(draw(*given, **named))
        return drawn[0]

    return kept


def _drawn(piece: tuple[str, int]) -> list[Outcome | None]:
    field, seed = piece
    judge = _JUDGES[field][seed % len(_JUDGES[field])]
    with scratch() as folder, mock.patch.object(ordinary_rooms, "draw", _once(ordinary_rooms.draw)):
        return _with_each(field, lambda: judge(seed, folder))


def _real_sets(field: str) -> dict[str, tuple[Any, dict[str, Any]]]:
    data = real_data.DATA
    sets: dict[str, dict[str, tuple[Any, dict[str, Any]]]] = {
        "microphones": {
            "estick32": (real_data.ESTICK, real_data.ESTICK_OPTIONS),
            "estick32, whole band": (real_data.ESTICK[::2], {"geometry": real_data.ESTICK_OPTIONS["geometry"]}),
            "respeaker4": (sorted(data.glob("respeaker4/**/*.wav")), {"geometry": data / "respeaker4/geometry.csv"}),
            "setk16": (data / "setk16/egs.wav", {"geometry": data / "setk16/geometry.csv"}),
        },
        "antennas": {"openradar": (real_data.RADAR, real_data.RADAR_OPTIONS)},
        "networks": {
            "epa": (real_data.EPA, {"quantity": real_data.OZONE}),
            "hobor": (data / "hobor", {"quantity": "temperature"}),
            "waag": (data / "waag-no2/urbanairq_no2_final.csv", {"reference": "ggd", "quantity": "waag"}),
        },
    }
    return sets[field] if data.is_dir() else {}


def _measured(piece: tuple[str, str]) -> list[_Real | None]:
    files, options = _real_sets(piece[0])[piece[1]]

    def work() -> _Real:
        result = calibapp.calibrate(files, **options)
        assert result.sigma_db is not None and result.sigma_deg is not None
        sigma = np.hypot(result.sigma_db / 8.686, np.radians(result.sigma_deg))
        return _Real(result.verdict, result.corrections, float(np.nanmedian(sigma)))

    return _with_each(piece[0], work)


def _has_moved(before: _Real, after: _Real | None) -> bool:
    """In its verdict, or by over half its sigma."""
    if after is None or after.verdict != before.verdict or after.corrections.shape != before.corrections.shape:
        return True
    change = np.sqrt(np.mean(np.abs(np.log(after.corrections / before.corrections + 0j)) ** 2))
    return bool(change > max(before.sigma / 2, _LEAST_ERROR))


def _row(title: str, pairs: list[tuple[Outcome, Outcome | None]], moved: list[str]) -> tuple[object, ...]:
    ran = [(before, after) for before, after in pairs if after]
    ratios = np.array([max(after.after, _LEAST_ERROR) / max(before.after, _LEAST_ERROR) for before, after in ran])
    is_used = np.array([before.verdict != "unreliable" for before, _ in ran])
    covered = np.nansum([after.covered - before.covered for before, after in ran]) / len(pairs)
    return (
        title,
        sum(after is not before for before, after in pairs),
        f"{sum(after.is_solved for _, after in ran) - sum(before.is_solved for before, _ in pairs):+d}",
        f"{sum(after.misleads for _, after in ran) - sum(before.misleads for before, _ in pairs):+d}",
        f"{np.sum(is_used & (ratios > 1 + _NOTICED))}, {np.sum(is_used & (ratios < 1 / (1 + _NOTICED)))}",
        f"{np.exp(np.log(ratios[is_used]).mean()) - 1:+.1%}",
        f"{100 * covered:+.1f}",
        ", ".join(moved),
    )


def main() -> None:
    for field in os.environ.get("CALIBAPP_FIELDS", ";".join(STAGES)).split(";"):
        drawn = in_parallel(_drawn, [(field, seed) for seed in range(FIRST_SEED, FIRST_SEED + DRAWS)])
        real = dict(
            zip(_real_sets(field), in_parallel(_measured, [(field, name) for name in _real_sets(field)]), strict=True)
        )
        rows = [
            _row(
                switch.title,
                [(outcomes[0], outcomes[place]) for outcomes in drawn],
                [name for name, results in real.items() if _has_moved(results[0], results[place])],
            )
            for place, switch in enumerate(_switches(field), 1)
        ]
        header = (
            "Draws that use it",
            "Usable verdicts",
            "Misleading",
            "Draws worse, better",
            "Error",
            "Points within two sigma",
            "Real sets moved",
        )
        table((f"{field.capitalize()}, {DRAWS} draws, without", *header), rows)
