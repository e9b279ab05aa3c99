"""The contracts that every plugin must keep, as checks to call from its tests. They raise AssertionError."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from calibapp import inputs, outputs
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration, Wiring
from calibapp.core.contracts import Backend, Exporter, Reader
from calibapp.core.errors import Cancelled, InputError
from calibapp.core.operators import DenseOperator
from calibapp.core.options import Settings, resolve
from calibapp.core.problem import Problem
from calibapp.core.progress import Monitor, Progress
from calibapp.core.recording import Inputs, Recording, Waveforms, numbered
from calibapp.registry import MODELS
from calibapp.solvers.paper_problem import gain_error, generate

__all__ = ["check_backend", "check_channels", "check_exporter", "check_reader", "check_round_trip"]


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
    given, target = resolve(exporter.options, settings or {}), Path("out" + (*exporter.extensions, "")[0])
    for result in _suited(exporter, calibration):
        found = None if result.found_positions is None else result.found_positions[::-1]
        other = replace(result, corrections=result.corrections[::-1], found_positions=found)
        content, changed = (exporter.export(one, given, target).content for one in (result, other))
        files = content if isinstance(content, Mapping) else {target.name: content}
        _require(
            isinstance(content, Mapping) != bool(exporter.extensions),
            "a folder must go with no extensions, and a file with some",
        )
        _require(all(isinstance(data, bytes) and data for data in files.values()), "it gives no bytes")
        _require(content != changed, "its output does not depend on the corrections")


def check_channels(
    exporter: Exporter,
    as_target: Callable[[Path, Calibration], tuple[Array, Array | None]],
    settings: Settings | None = None,
    tolerance: float = 0.02,
) -> None:
    """Put each correction on its own physical channel, when those are shuffled, have gaps and one is excluded.

    `as_target(path, calibration)` applies the export as its target would. It returns each channel's factor, as
    (channels, frequencies) at the calibration's frequencies, and its offset or None. A common factor is allowed.
    """
    wiring = Wiring((7, 2, 5, 3), 8)
    for plain in _suited(exporter, None):
        kept = np.arange(4) != 2
        result = replace(
            plain,
            corrections=np.where(kept[:, None], plain.corrections, 1),
            offsets=None if plain.offsets is None else plain.offsets * kept,
            status=("ok", "ok", "excluded", "ok"),
            wiring=wiring,
        )
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            target = Path(folder, "out" + (*exporter.extensions, "")[0])
            outputs.export(result, target, exporter, settings or {})
            factors, offsets = as_target(target, result)
        expected, rows = np.ones((wiring.count, result.corrections.shape[1]), complex), np.array(wiring.channels) - 1
        expected[rows] = result.corrections
        _require(len(factors) == wiring.count, f"it addresses {len(factors)} of {wiring.count} channels")
        ratios = np.reshape(factors, (wiring.count, -1)) / (expected if np.iscomplexobj(factors) else np.abs(expected))
        _require(bool(np.abs(ratios / ratios[0] - 1).max() < tolerance), "a channel does not get its own correction")
        if offsets is not None and result.offsets is not None:
            wanted = np.bincount(rows, result.offsets, wiring.count)
            _require(np.allclose(offsets, wanted, atol=tolerance), "a channel does not get its own offset")


def check_round_trip(
    reader: Reader, sample: Path, calibration: Calibration | None = None, settings: Settings | None = None
) -> None:
    """Give the same content back when a table of ones is applied, and change only the readings with one of halves.

    Give any `calibration` of the sample unless it is read as `Waveforms`; its corrections are replaced.
    """
    given = settings or {}
    before = inputs.read_with(reader, sample, given)
    _require(before.rewrite is not None, "it gives no rewrite")
    if calibration is None:
        _require(isinstance(before, Waveforms), "give a calibration of the sample")
        calibration = _of_waveforms(cast(Waveforms, before), given)
    model = MODELS.get(calibration.model)
    for factor in (1.0, 0.5):
        table = replace(
            calibration, corrections=np.full(calibration.corrections.shape, factor), offsets=None, summary={}
        )
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            target = Path(folder, sample.name)
            model.apply(table, Inputs((before,)), resolve(model.options, given), target, Monitor())
            (old, described), (new, again) = _content(before), _content(inputs.read_with(reader, target, given))
        _require(described == again, "it loses or changes something other than the readings")
        same = [np.array_equal(one, other, equal_nan=True) for one, other in zip(old, new, strict=True)]
        _require(all(same) == (factor == 1), f"a table of {factor:g} {'changes' if factor == 1 else 'keeps'} the data")
        for one, other in (pair for pair, is_same in zip(zip(old, new, strict=True), same, strict=True) if not is_same):
            slack = max(0.01 * float(np.nanmax(np.abs(one))), one.dtype.kind in "iu")
            is_right = np.isclose(other, factor * one, 0, slack, equal_nan=True) | (other == one)
            _require(bool(is_right.all()), "the corrected readings are wrong")


def _of_waveforms(take: Waveforms, given: Settings) -> Calibration:
    rate = take.sample_rate or float(given.get("sample_rate") or 1)
    frequencies = None if np.iscomplexobj(take.read(0, 1)) else rate * np.linspace(0.05, 0.4, 8)
    shape = (take.channels, 1 if frequencies is None else len(frequencies))
    return Calibration(
        sensors=numbered(take.channels), corrections=np.ones(shape), frequencies=frequencies, model="array"
    )


def _content(recording: Recording) -> tuple[list[Array], str]:
    """A recording's numbers, and a description of all else."""
    rest = {name: value for name, value in vars(recording).items() if name not in vars(Recording(path=Path()))}
    if isinstance(recording, Waveforms):
        arrays = [rest.pop("read")(0, recording.length)]
    else:
        named = rest.pop("arrays", None) or dict(enumerate(rest.pop("columns", ())))
        rest |= {name: values.tolist() if values.dtype.kind == "O" else None for name, values in named.items()}
        arrays = [values for values in named.values() if values.dtype.kind != "O"]
    return arrays, repr([rest, *((values.shape, values.dtype) for values in arrays)])


def _suited(exporter: Exporter, own: Calibration | None) -> list[Calibration]:
    names = ("=1+1", "<b>", "*/", "é")
    levels = np.array([[0.5], [1.1], [1.25], [1.6]])
    choices = [
        Calibration(
            sensors=names,
            corrections=levels * np.exp(1j * np.outer([0, 1, -1, -0.5], [0.1, 0.2, 0.3])),
            frequencies=np.array([1e3, 2e3, 3e3]),
            diagnostics={"sample_rate": 16000},
            found_positions=np.eye(4, 3),
        ),
        Calibration(sensors=names, corrections=levels * 1j, frequencies=np.array([1e9])),
        Calibration(sensors=names, corrections=levels, offsets=levels[:, 0]),
    ]
    suited = [result for result in ([own] if own else choices) if exporter.objection(result) is None]
    _require(bool(suited), "it declines all standard results; give it one of its own")
    return suited


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise AssertionError(f"The plugin breaks its contract: {complaint}.")
