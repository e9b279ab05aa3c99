"""Writes the shipped samples from the simulators, as sample_data/samples.json describes them."""

import json
from pathlib import Path

from calibapp.samples import simulate

ROOT = Path(__file__).resolve().parent.parent / "sample_data"

if __name__ == "__main__":
    for name, entry in json.loads((ROOT / "samples.json").read_text(encoding="utf-8")).items():
        simulate(entry["model"], ROOT / name, entry["simulate"], seed=1)
