"""How the number of positions, their distance and the room change a 12-microphone array's result."""

from typing import Any

import numpy as np

from benchmarks.common import in_parallel
from benchmarks.rooms import SEEDS, print_scores, walks

_USUAL = {"count": 12, "places": 20, "distance": 1.0, "rt60": 0.3}
SWEEPS: dict[str, tuple[str, tuple[Any, ...]]] = {
    "Positions": ("places", (1, 3, 5, 10, 20, 40)),
    "Distance (m)": ("distance", (0.5, 1.0, 1.5, 2.5)),
    "RT60 (s)": ("rt60", (0, 0.3, 0.6, 1.0)),
}


def main() -> None:
    for title, (name, values) in SWEEPS.items():
        cases: Any = tuple(({**_USUAL, name: value}, {}) for value in values)
        scores = in_parallel(walks, [(cases, seed) for seed in SEEDS[:4]])
        print_scores(title, list(map(str, values)), np.array(scores))
