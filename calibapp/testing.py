"""The contracts that every plugin must keep, as checks to call from its tests. They raise AssertionError."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calibapp import inputs
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Backend, Exporter, Reader
from calibapp.core.errors import Cancelled, InputError
from calibapp.core.operators import DenseOperator
from calibapp.core.options import Settings, resolve
from calibapp.core.problem import Problem
from calibapp.core.progress import Monitor, Progress
from calibapp.core.recording import Recording
from calibapp.solvers.paper_problem import gain_error, generate

__all__ = ["check_backend", "check_exporter", "check_reader"]


def check_backend(
    backend: Backend, problem: Problem | None = None, gains: Array | None = None, tolerance: float = 0.01
) -> None:
    """Distort, calibrate and recover; repeat identically; stop when cancelled.

    Give a `problem` and its true `gains` if the backend takes neither a sparse nor an overdetermined one.
    """
    settings = resolve(backend.options, {})
    if problem is None:
        made = [generate(0, atoms=20, delta=delta, rho=0.1, signals=5, sigma=0, p_c=0.2) for delta in (0.9, 1.5)]
        posed = [(Problem(one.measurements, DenseOperator(one.matrix), exact=True), one.gains) for one in made]
        accepted = [pair for pair in posed if backend.objection(pair[0], settings) is None]
        _require(bool(accepted), "it declines both standard problems; give it one of its own")
        problem, gains = accepted[0]
    assert gains is not None
    reports: list[Progress] = []
    before = problem.measurements.copy()
    first, second = (backend.solve(problem, settings, Monitor(reports.append)) for _ in range(2))
    _require(
        first.gains.shape == gains.shape and first.signals.shape == problem.shape[1:], "its arrays have the wrong shape"
    )
    _require(gain_error(gains, first.gains) < tolerance, "it does not recover the gains")
    _require(np.array_equal(first.gains, second.gains), "a second run gives other gains")
    _require(np.array_equal(before, problem.measurements), "it changes its input")
    _require(bool(first.method and reports), "it does not say what ran, or reports no progress")
    stopped = Monitor()
    stopped.cancel.set()
    try:
        backend.solve(problem, settings, stopped)
    except Cancelled:
        return
    _require(False, "it goes on after being cancelled")


def check_reader(reader: Reader, sample: Path, settings: Settings | None = None) -> None:
    """Read a good file, and give a recording or an `InputError` for each way of cutting it short."""
    found = reader.read(sample, resolve(reader.options, settings or {}))
    _require(isinstance(found, Recording), "it does not return a Recording")
    content = sample.read_bytes()
    _require(
        sample.suffix.lower() in reader.extensions or reader.recognises(sample, content[:16384]),
        "it would never be chosen",
    )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for size in {1, len(content) // 3, len(content) - 1}:
            (cut := Path(folder, sample.name)).write_bytes(content[:size])
            try:
                _require(
                    isinstance(inputs.read_with(reader, cut, settings or {}), Recording), "it returns no Recording"
                )
            except InputError as error:
                _require(cut.name in str(error), "its message does not name the file")


def check_exporter(
    exporter: Exporter, calibration: Calibration | None = None, settings: Settings | None = None
) -> None:
    """Give bytes that depend on the corrections, for a result with awkward sensor names."""
    names = ("=1+1", "<b>", "*/", "é")
    levels = np.array([[0.5], [1.0], [1.25], [1.6]])
    choices = [
        Calibration(
            sensors=names,
            corrections=levels * np.exp(1j * np.outer([0, 1, -1, 0], [0.1, 0.2, 0.3])),
            frequencies=np.array([1e3, 2e3, 3e3]),
            diagnostics={"sample_rate": 16000},
        ),
        Calibration(sensors=names, corrections=levels * 1j, frequencies=np.array([1e9])),
        Calibration(sensors=names, corrections=levels, offsets=levels[:, 0]),
    ]
    suited = [result for result in ([calibration] if calibration else choices) if exporter.objection(result) is None]
    _require(bool(suited), "it declines all standard results; give it one of its own")
    given, target = resolve(exporter.options, settings or {}), Path("out" + (*exporter.extensions, "")[0])
    for result in suited:
        other = Calibration(**{**vars(result), "corrections": result.corrections[::-1]})
        content, changed = (exporter.export(one, given, target).content for one in (result, other))
        files = content if isinstance(content, Mapping) else {target.name: content}
        _require(
            isinstance(content, Mapping) != bool(exporter.extensions),
            "a folder must go with no extensions, and a file with some",
        )
        _require(all(isinstance(data, bytes) and data for data in files.values()), "it gives no bytes")
        _require(content != changed, "its output does not depend on the corrections")


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise AssertionError(f"The plugin breaks its contract: {complaint}.")
