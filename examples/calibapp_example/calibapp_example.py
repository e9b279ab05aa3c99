"""An example plugin package: a reader, a backend and an exporter for a made-up instrument."""

import struct
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    FREQUENCY,
    Array,
    Backend,
    Calibration,
    Export,
    Exporter,
    InputError,
    Monitor,
    Option,
    Problem,
    Reader,
    Recording,
    Settings,
    Solution,
    Waveforms,
    at_one_frequency,
    verdict_line,
)

HEADER = struct.Struct("<4sII")  # b"ACME", channels, sample rate; then interleaved float32


class AcmeReader(Reader):
    summary = "The made-up ACME recorder's files."
    extensions = (".acme",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"ACME")

    def read(self, path: Path, settings: Settings) -> Recording:
        with path.open("rb") as stream:
            _, channels, rate = HEADER.unpack(stream.read(HEADER.size))
        length, left_over = divmod(path.stat().st_size - HEADER.size, 4 * channels)
        if left_over:
            raise InputError(path, "it ends in the middle of a sample", "Copy it again.")

        def read(start: int, count: int) -> Array:
            offset = HEADER.size + 4 * channels * start
            return np.fromfile(path, "<f4", count * channels, offset=offset).reshape(-1, channels)

        return Waveforms(path=path, sample_rate=rate, length=length, channels=channels, read=read)


class Alternating(Backend):
    summary = "Alternating least squares, for more sensors than atoms."
    options = (Option("rounds", "int", 500, "How often to alternate", minimum=1),)

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        sensors, atoms, _ = problem.shape
        return None if sensors > atoms else "it needs more sensors than atoms"

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        data, inverse = problem.measurements, np.linalg.pinv(problem.matrix)
        gains = np.ones(len(data))
        for done in range(settings["rounds"]):
            monitor.report(done / settings["rounds"])
            signals = inverse @ (data / gains[:, None])
            fitted = problem.matrix @ signals
            gains = np.sum(np.abs(data) ** 2, axis=1) / np.sum(data.conj() * fitted, axis=1)
            gains /= np.abs(gains).mean()
        return Solution(gains, inverse @ (data / gains[:, None]), "Ran alternating least squares.")


class TrimExporter(Exporter):
    summary = "The ACME recorder's trim file: dB and degrees per channel."
    extensions = (".trim",)
    options = (FREQUENCY,)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        corrections, _, notes = at_one_frequency(calibration, settings["frequency"])
        rows = [f"{20 * np.log10(abs(value)):.3f} {np.degrees(np.angle(value)):.2f}" for value in corrections]
        return Export("\n".join([f"# {verdict_line(calibration)}", *rows, ""]).encode(), notes)
