"""Networks in every kind of collocation and deployment, beside the plain method for each."""

import os

import numpy as np

from benchmarks.common import in_parallel, scratch, table
from tests.draws import collocations
from tests.draws.scoring import Outcome

# Constants were tuned on seeds under 1000; the docs report these.
FIRST_SEED = int(os.environ.get("CALIBAPP_FIRST_SEED", "28000"))
DRAWS = int(os.environ.get("CALIBAPP_DRAWS", "300"))


def judge(seed: int) -> tuple[Outcome, float]:
    with scratch() as folder:
        return collocations.compared(seed, folder)


def row(name: str, found: list[tuple[Outcome, float]]) -> tuple[object, ...]:
    outcomes = [outcome for outcome, _ in found]
    before, plain, ours = np.median([(one.before, plain, one.after) for one, plain in found], axis=0)
    return (
        name,
        len(found),
        sum(one.misleads for one in outcomes),
        f"{sum(one.is_solved for one in outcomes)} of {sum(one.is_accurate for one in outcomes)}",
        f"{before:.3f}, {plain:.3f}, {ours:.3f}",
        f"{np.mean([one.covered for one in outcomes]):.1%}",
    )


def main() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + DRAWS)
    found = in_parallel(judge, seeds)
    kinds = {kind: [one for one in found if one[0].kind == kind] for kind in collocations.KINDS}
    table(
        ("Set-up", "Draws", "Misleading", "Solved, of the solvable", "Error: none, baseline, ours", "Within two sigma"),
        [*(row(kind, own) for kind, own in kinds.items() if own), row("all", found)],
    )
    for seed, (outcome, _) in zip(seeds, found, strict=True):
        if outcome.misleads:
            print(f"Seed {seed} misleads: {outcome}\n")
