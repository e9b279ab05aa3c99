"""A radar's echoes as scenes of one source each, and what is said of its transmitters and receivers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    Array,
    Calibration,
    Check,
    Estimate,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Wiring,
    at_most,
    centred_logs,
    power,
    rms,
)
from calibapp_arrays.fitting.fmcw.echoes import Echo, turn_delays
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.snapshots import Scene, thinned
from calibapp_arrays.fitting.narrowband.task import NarrowbandTask
from calibapp_arrays.loading.rig import Rig

_ENOUGH_MOVING = 6  # with fewer, still echoes are used too, though most of those are several reflectors
_WORST_BIAS = 0.3  # metres
_LOUDEST = 30.0  # times the noise; past 30 dB an echo is limited by its own shape
_FOLDED = 0.5  # of an echo's misfit, for it to be taken as faster than the Doppler range
_FEWEST_RANGES = 4  # as many targets are all in the far half by chance one time in sixteen, and near ones are louder
_RANGE_PARTS = 32
_IMAGE = 0.02  # of the power, 17 dB down
_SEPARABLE = 0.04  # nepers and radians: coupling and the board's own paths leave about this much


class FmcwTask(Task):
    """One complex gain per virtual antenna."""

    def __init__(
        self,
        rig: Rig,
        scenes: list[Scene],
        takes: Sequence[str],
        frequency: float,
        transmitters: int,
        facts: Mapping[str, Any],
        preview: Preview,
        notes: tuple[str, ...],
        iq_order: Check,
    ) -> None:
        """`facts` are findings that need no fit."""
        self._rig, self._scenes, self._takes, self._frequency = rig, thinned(scenes), takes, frequency
        self._transmitters, self._facts, self._preview = transmitters, facts, preview
        self._iq_order = iq_order
        self._task = NarrowbandTask(rig, self._scenes, frequency, notes, takes, is_radar=True)
        self.sensors, self.positions, self.faults, self.notes = (
            rig.sensors,
            rig.positions,
            self._task.faults,
            self._task.notes,
        )

    def typical_problems(self) -> tuple[Problem, ...]:
        return self._task.typical_problems()

    def wiring(self, kept: Array) -> Wiring:
        return self._rig.wiring

    def preview(self) -> Preview:
        return self._preview

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        estimate = self._task.estimate(run, monitor.part(0, 0.7))
        scenes, folded = self._unfolded(estimate.calibration.corrections[:, 0], run.kept)
        if folded:
            estimate = NarrowbandTask(self._rig, scenes, self._frequency, (), self._takes, is_radar=True).estimate(
                run, monitor.part(0.7, 1)
            )
        result = estimate.calibration
        notes = (f"{folded} echoes were faster than the Doppler range, and were unfolded.",) if folded else ()
        factors, said = _factors(result, self._transmitters) if len(run.kept) == self._rig.wiring.count else ({}, ())
        findings = {**result.findings, **self._facts, **factors}
        evidence = estimate.evidence and replace(estimate.evidence, checks=(self._iq_order, *estimate.evidence.checks))
        own = estimate.unrefined and replace(estimate.unrefined, findings={**result.findings, **self._facts})
        return Estimate(replace(result, findings=findings, notes=result.notes + notes + said), evidence, unrefined=own)

    def _unfolded(self, corrections: Array, kept: Array) -> tuple[list[Scene], int]:
        """A Doppler is known only up to whole cycles, and each of those is another step between the transmitters."""
        wavenumber, wiring = 2 * np.pi * self._frequency / self._rig.speed, self._rig.wiring
        finder = SourceFinder(self._rig.aperture(kept, wavenumber), wavenumber, False, most=1)
        delays = turn_delays(wiring.count, self._transmitters)[np.array(wiring.channels) - 1]
        turns = np.exp(-2j * np.pi * np.outer(np.arange(self._transmitters), delays))[:, :, None]
        columns = np.array([scene.columns for scene in self._scenes])
        misfits = np.array([finder.find((columns * turn)[:, kept] * corrections[:, None]).misfits for turn in turns])
        best = misfits.argmin(axis=0) * (misfits.min(axis=0) < _FOLDED**2 * misfits[0])
        scenes = [
            replace(scene, columns=scene.columns * turns[turn]) for scene, turn in zip(self._scenes, best, strict=True)
        ]
        return scenes, int(np.count_nonzero(best))


def as_scenes(rig: Rig, takes: Sequence[Sequence[Echo]], metres: float | None) -> tuple[list[Scene], list[float]]:
    """The echoes worth fitting, and by how much each listed reflector's range is overstated.

    In each of its frames, a listed reflector is the strongest echo, or the strongest near its range.
    `metres` is the range at one cycle per sample.
    """
    chosen, biases = np.array(rig.wiring.channels) - 1, []
    known: dict[Echo, Any] = {}
    for anchor in (anchor for anchor in rig.anchors if anchor.take < len(takes)):
        distance = anchor.distance or (float(np.linalg.norm(anchor.vector)) if anchor.is_position else None)
        within = [echo for echo in takes[anchor.take] if anchor.start <= echo.frame + 1 <= anchor.end]
        if distance and metres:
            within = [echo for echo in within if abs(echo.beat * metres - distance) < max(_WORST_BIAS, 0.1 * distance)]
        strongest = list({echo.frame: echo for echo in reversed(within)}.values())
        known |= dict.fromkeys(strongest, (anchor,))
        biases += [echo.beat * metres - distance for echo in strongest] if distance and metres else []
    moving = sum(not echo.is_still for echoes in takes for echo in echoes)
    # Beside a reflector that was set up for the purpose, the room's still echoes only do harm.
    use_still = moving < _ENOUGH_MOVING and not known
    scenes = [
        Scene(
            echo.pattern[chosen, None] / np.sqrt(power(echo.pattern).mean()) * min(echo.noise**-0.5, _LOUDEST),
            take,
            echo.frame,
            1,
            echo.noise,
            known.get(echo, ()),
        )
        for take, echoes in enumerate(takes)
        for echo in echoes
        if echo in known or use_still or not echo.is_still
    ]
    return scenes, biases


def iq_check(echoes: Sequence[Echo]) -> Check:
    """A rising sweep gives positive beats. With I and Q swapped they are negative, which looks like the far half."""
    ranges = np.unique([int(echo.beat % 1 * _RANGE_PARTS) for echo in echoes])
    strengths, is_far = np.array([(1 / echo.noise, echo.beat % 1 > 1 / 2) for echo in echoes]).T
    # A receiver's own mirror image puts a faint copy of each echo in the other half.
    is_all_far = strengths @ (1 - is_far) < _IMAGE * strengths.sum()
    count = int(np.sum(ranges >= _RANGE_PARTS / 2)) if is_all_far else 0
    finding = f"{strengths @ is_far / strengths.sum():.0%} of the echoes' power lies at negative beat frequencies."
    fault = "I and Q seem to be swapped, so the data is the conjugate and every bearing is mirrored."
    advice = "Swap I and Q. If all targets really were in the far half of the range, record a nearer one too."
    return at_most("I and Q", count, _FEWEST_RANGES - 1, finding, fault, advice)


class Factors(TypedDict):
    """For each transmitter or each receiver, relative to the first."""

    correction_db: Array
    correction_deg: Array


def _factors(result: Calibration, transmitters: int) -> tuple[dict[str, Factors], tuple[str, ...]]:
    """Each antenna's correction as its transmitter's times its receiver's, if that fits."""
    table = result.corrections[:, 0].reshape(transmitters, -1)
    if min(table.shape) < 2:
        return {}, ()
    left, sizes, right = np.linalg.svd(table)
    misfit = rms(centred_logs((table / np.outer(left[:, 0] * sizes[0], right[0])).ravel()))
    sigma = 0.0 if result.sigma_db is None else np.sqrt(2) * rms(result.sigma_db) / DB_PER_NEPER
    if misfit > np.hypot(_SEPARABLE, 2 * sigma):
        return {}, (
            f"The corrections are not one factor per transmitter and receiver: {misfit:.0%} is left, as with coupling.",
        )
    findings, notes = {}, []
    for name, factors in (("transmitter", left[:, 0]), ("receiver", right[0])):
        logs = np.log(factors / factors[0])
        findings[f"{name}s"] = Factors(correction_db=DB_PER_NEPER * logs.real, correction_deg=np.degrees(logs.imag))
        each = ", ".join(f"{DB_PER_NEPER * one.real:+.1f} dB {np.degrees(one.imag):+.0f}°" for one in logs[1:])
        notes.append(f"Corrections per {name}, from the second on and relative to the first: {each}.")
    return findings, tuple(notes)
