"""Model `matrix`: an .npz or MAT file with `measurements` and `matrix`."""

from pathlib import Path

import numpy as np

from calibapp.core.arrays import finite_numbers
from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Model, Simulation, Task
from calibapp.core.errors import InputError
from calibapp.core.options import Option, Settings
from calibapp.core.progress import Monitor
from calibapp.core.recording import Inputs, Variables, numbered
from calibapp.files.atomic import replacing
from calibapp.files.sample_types import SAMPLE_OPTIONS, headroom_factor
from calibapp.files.variables import ARRAY_EXTENSIONS, write_changed, write_variables
from calibapp.matrix.task import MatrixTask
from calibapp.solvers.paper_problem import generate

PAPER_OPTIONS = (
    Option("atoms", "int", 100, "N, the length of a signal", minimum=2, maximum=10000),
    Option("delta", "float", 0.8, "M / N, sensors per atom", minimum=0.01, maximum=10),
    Option("rho", "float", 0.2, "K / M, non-zeros per sensor", minimum=0, maximum=1),
    Option("signals", "int", 10, "L, the number of signals", minimum=1, maximum=10000),
    Option("sigma", "float", 0.3, "The spread of the log amplitudes", minimum=0, maximum=3),
    Option("p_c", "float", 1 / 3, "The phase errors' share of a full turn", minimum=0, maximum=1),
    Option("snr", "float", None, "Signal-to-noise ratio; no noise if not given", "dB", minimum=-100, maximum=300),
    Option("real", "bool", False, "A real system, with signs in place of phases"),
)


class MatrixModel(Model):
    summary = "Any linear system with sparse signals: you bring the matrix."
    options = (
        Option(
            "unknown",
            "text",
            "both",
            "Which part of the gains to find; the other is 1, or as the file's amplitudes or phases say",
            choices=("both", "amplitude", "phase"),
        ),
        *SAMPLE_OPTIONS,
    )
    simulation_options = PAPER_OPTIONS
    output_extensions, keeps_format = ARRAY_EXTENSIONS, True

    def claims(self, inputs: Inputs, given: Settings) -> bool:
        first = inputs.recordings[0]
        return isinstance(first, Variables) and bool({"measurements", "matrix"} & set(first.arrays))

    def prepare(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
        file = _only_file(inputs, "measurements", "matrix")
        known = {name: file.arrays.get(name) for name in ("amplitudes", "phases", "basis")}
        return MatrixTask(file.path, file.arrays["measurements"], file.arrays["matrix"], settings["unknown"], **known)

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> tuple[str, ...]:
        file = _only_file(inputs, "measurements")
        measurements = finite_numbers(file.path, "measurements", file.arrays["measurements"], 2)
        if calibration.corrections.shape != (len(measurements), 1):
            raise InputError(
                file.path,
                f"it has {len(measurements)} sensors and the calibration has {len(calibration.sensors)}",
                "Use a calibration of this system.",
            )
        corrections = calibration.corrections * headroom_factor(settings)
        changes = {"measurements": corrections * measurements}
        # What the file says of the gains must stay true, or a second run would divide them out twice.
        for name, combine, part in (("amplitudes", np.multiply, np.abs), ("phases", np.add, np.angle)):
            if name in file.arrays and file.arrays[name].size == len(corrections):
                changes[name] = combine(file.arrays[name], part(corrections).reshape(file.arrays[name].shape))
        notes = [f"Its known {name} now describe the corrected measurements." for name in list(changes)[1:]]
        return (*notes, *write_changed(file, changes, settings, target))

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        problem = generate(seed, **settings)
        path = folder / "problem.npz"
        with replacing(path) as temporary:
            write_variables(temporary, {"measurements": problem.measurements, "matrix": problem.matrix})
        truth = Calibration(sensors=numbered(len(problem.gains)), corrections=1 / problem.gains[:, np.newaxis])
        return Simulation((path,), truth)


def _only_file(inputs: Inputs, *needed: str) -> Variables:
    file = inputs.recordings[0]
    cure = "Give one .npz or MAT file with measurements (sensors x signals) and matrix (sensors x atoms)."
    if len(inputs.recordings) > 1:
        raise InputError(inputs.recordings[1].path, "model matrix takes one file", cure)
    if not isinstance(file, Variables):
        raise InputError(file.path, "it holds no named arrays", cure)
    for name in needed:
        if name not in file.arrays:
            raise InputError(file.path, f"it has no array called {name}", cure)
    return file
