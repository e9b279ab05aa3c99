"""Gathers what a broadband fit shows of its tilt and curvature, and turns the fit by it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibapp.plugin import TINIEST, Array
from calibapp_arrays.fitting.broadband.listening.decays import Decay
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.refining.fine import FineFit
from calibapp_arrays.fitting.broadband.shared.locate import improve
from calibapp_arrays.fitting.known import Known, Paths, match_known
from calibapp_arrays.fitting.tilt.clues import Clue, Shifts
from calibapp_arrays.fitting.tilt.combination import Tilt
from calibapp_arrays.fitting.tilt.direct_sound import DirectSound, direct_sound_clue
from calibapp_arrays.fitting.tilt.late_sound import AMBIENT, DECAY, LateSound, late_sound_clue, some_bins
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import tilt_from_elevation
from calibapp_arrays.physics.aperture import Aperture

_NEGLIGIBLE = 0.1  # of the median leverage; weaker scenes do not set the tilt
_MOST_SCENES = 96
_MOST_GROUPS = 12  # of decays; more add little to the jackknife, and cost memory
_SHARED_ERROR = 2.0  # times the jackknife's variance of a delay, for what the places share


def late_sounds(decays: Sequence[Decay], sensors: Array) -> list[LateSound]:
    """The decays above the room's steady noise, and that noise itself."""
    if not decays:
        return []
    bins, found = some_bins(len(decays[0].spectra)), []
    runs = np.array_split(np.arange(len(decays)), min(len(decays), _MOST_GROUPS))
    for kind in (DECAY, AMBIENT):
        weights = [(one.clear[bins] if kind is DECAY else 1 - one.clear[bins]) ** 2 for one in decays]
        parts = np.zeros((len(runs), len(bins), len(sensors), len(sensors)), np.complex64)
        for part, run in zip(parts, runs, strict=True):
            for index in run:
                spectra = decays[index].spectra[bins][:, sensors]
                part += (spectra * weights[index][:, None]) @ spectra.conj().swapaxes(1, 2)
        found.append(LateSound(kind, parts, np.hstack(weights).sum(axis=1), bins))
    return found


def sound_clues(shifts: Shifts, fit: FineFit, wavenumbers: Array, late: Sequence[LateSound]) -> list[Clue]:
    """All that the recording itself shows."""
    best, bins = np.argsort(-fit.leverages)[:_MOST_SCENES], some_bins(len(wavenumbers))[::3]
    signatures, weights = fit.direct[bins][:, best], fit.inverse_variances[bins][:, best]
    error = float(np.median(fit.direction_errors[best]))
    direct = DirectSound(
        signatures, fit.places[best], fit.groups[best], weights, fit.precision[bins], wavenumbers[bins], error
    )
    clues = [direct_sound_clue(direct, shifts)]
    clues += [late_sound_clue(sound, fit.corrections, wavenumbers, shifts) for sound in late]
    return [clue for clue in clues if clue]


def known_clue(rig: Rig, aperture: Aperture, scenes: Scenes, fit: FineFit, is_ranged: bool) -> tuple[Clue, Known]:
    """From the sources that the user listed."""
    during = [
        (scenes.takes == one.take) & (scenes.times >= one.start) & (scenes.times <= one.end) for one in rig.anchors
    ]
    paths = Paths(fit.places, fit.leverages + TINIEST, fit.direction_errors, np.array(during) & _counts(fit))
    known = match_known(rig.anchors, paths, aperture, None, np.radians(rig.source_tolerance))
    is_seen = np.append(np.ones(aperture.dimensions, bool), is_ranged and known.pinned == "position")
    return Clue.of("direction", known.shift[is_seen], known.covariance[np.ix_(is_seen, is_seen)], is_seen), known


def elevation_clue(degrees: float, aperture: Aperture, fit: FineFit) -> Clue | None:
    """From all the sources being at one elevation, if they show that."""
    leaders = [np.argmax(fit.leverages * (fit.groups == group)) for group in np.unique(fit.groups[_counts(fit)])]
    if (found := tilt_from_elevation(aperture, fit.places[leaders], degrees)) is None:
        return None
    return Clue.of("elevation", found[0][:-1], found[1], np.arange(len(found[0])) < aperture.dimensions)


def delays_of(logs: Array, influences: Array, wavenumbers: Array) -> tuple[Array, Array]:
    """A fit's advances (sensors,) in metres, and their covariance from its `influences` alone."""
    delays, parts = (wavenumbers @ one.imag / (wavenumbers @ wavenumbers) for one in (logs, influences))
    return delays, _SHARED_ERROR * np.sum(parts**2, axis=0).mean() * np.eye(len(delays))


def turned(fit: FineFit, tilt: Tilt, scenes: Scenes, wavenumbers: Array) -> FineFit:
    """The `fit` with the `tilt` put into its table, and its sources moved to match."""
    turn = 1j * np.outer(wavenumbers, tilt.turn)
    direct = fit.direct * np.exp(turn).astype(np.complex64)[:, None]
    # Their levels do not move with their phases, so the shift is only a start.
    shifts = tilt.shifts
    places = improve(shifts.aperture, fit.places + tilt.shift, direct, scenes.audible, wavenumbers, shifts.has_nearness)
    return replace(fit, logs=fit.logs + turn, raw=fit.raw + turn, direct=direct, places=places)


def _counts(fit: FineFit) -> Array:
    return fit.leverages > _NEGLIGIBLE * np.median(fit.leverages)
