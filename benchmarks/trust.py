"""How often the verdict misleads, how often it refuses an accurate table, and how often two sigma covers the truth."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import in_parallel, scratch, table
from tests.draws import bearings, faults, flights, sites, sparse, walks
from tests.draws.scoring import Outcome

# Constants were tuned on seeds under 1000; the docs report these.
FIRST_SEED = int(os.environ.get("CALIBAPP_FIRST_SEED", "94000"))
FIELDS: dict[str, tuple[Callable[[int, Path], Outcome], int]] = {
    "rooms": (walks.judge, 200),
    "healthy, on one side": (walks.healthy_on_one_side, 100),
    "direction finders": (bearings.direction_finder, 200),
    "radar": (bearings.radar, 200),
    "ISAR": (flights.judge, 200),
    "networks": (sites.judge, 200),
    "snapshots": (sparse.snapshots, 60),
    "matrix": (sparse.matrix, 60),
    "a faulty microphone": (faults.microphones, 60),
    "a faulty antenna": (faults.antennas, 60),
    "a faulty node": (faults.network, 60),
}
HEADER = (
    "Field",
    "Draws",
    "`apply`",
    "`not-needed`",
    "Solved",
    "Misleading",
    "Accurate but refused",
    "Within two sigma",
)


def judge(piece: tuple[str, int]) -> Outcome:
    field, seed = piece
    with scratch() as folder:
        return FIELDS[field][0](seed, folder)


def row(name: str, outcomes: list[Outcome]) -> tuple[object, ...]:
    accurate = [found for found in outcomes if found.is_accurate]
    covered = [found.covered for found in outcomes if np.isfinite(found.covered)]
    return (
        name,
        len(outcomes),
        sum(found.verdict == "apply" for found in outcomes),
        sum(found.verdict == "not-needed" for found in outcomes),
        sum(found.is_solved for found in outcomes),
        sum(found.misleads for found in outcomes),
        f"{sum(found.verdict == 'unreliable' for found in accurate)} of {len(accurate)}",
        f"{np.mean(covered):.1%}" if covered else "",
    )


def main() -> None:
    """CALIBAPP_FIELDS picks some of the fields, with ; between them."""
    for field in os.environ.get("CALIBAPP_FIELDS", ";".join(FIELDS)).split(";"):
        seeds = range(FIRST_SEED, FIRST_SEED + FIELDS[field][1])
        outcomes: list[Outcome] = in_parallel(judge, [(field, seed) for seed in seeds])
        kinds = sorted({found.kind for found in outcomes})
        parts = [row(f"- {kind}", [found for found in outcomes if found.kind == kind]) for kind in kinds]
        table(HEADER, [row(field, outcomes), *parts])
        for seed, found in zip(seeds, outcomes, strict=True):
            if found.misleads:
                print(f"Seed {seed} misleads: {found}\n")
