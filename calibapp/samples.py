"""The simulated samples that ship with calibapp, and the making of more."""

import json
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from calibapp.core.contracts import Simulation
from calibapp.core.options import Settings, reject_unknown, resolve
from calibapp.files.atomic import make_folder
from calibapp.outputs import export
from calibapp.pipeline import Job
from calibapp.registry import EXPORTERS, MODELS


@dataclass(frozen=True)
class Sample:
    """A job that runs as it is. `truth` is the table that it should find."""

    name: str
    title: str
    job: Job
    truth: Path


def samples() -> dict[str, Sample]:
    """The shipped samples, by name."""
    root = Path(str(files("calibapp_samples")))
    found = {}
    for name, entry in json.loads((root / "samples.json").read_text(encoding="utf-8")).items():
        geometry = str(root / name / entry["geometry"]) if "geometry" in entry else None
        job = Job((root / name / entry["file"],), geometry, entry["model"], options=entry.get("options", {}))
        found[name] = Sample(name, entry["title"], job, root / name / "truth.csv")
    return found


def simulate(model_name: str, folder: Path, given: Settings, seed: int) -> Simulation:
    """Write a model's simulated recording into `folder`, with the true corrections as truth.csv."""
    model = MODELS.get(model_name)
    reject_unknown(model.simulation_options, given)
    settings = resolve(model.simulation_options, given)
    make_folder(folder)
    simulation = model.simulate(folder, settings, seed)
    export(simulation.truth, folder / "truth.csv", EXPORTERS.get("csv"), {})
    return simulation
