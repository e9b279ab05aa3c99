"""How far a broadband fit can be trusted."""

import numpy as np

from calibapp.plugin import TINY, Array, Evidence, Stretches, at_least, at_most, power, rms
from calibapp_arrays.fitting.broadband.refining.levels import LevelFit
from calibapp_arrays.fitting.broadband.refining.places import count_places
from calibapp_arrays.fitting.broadband.refining.refinement import Refined
from calibapp_arrays.fitting.broadband.shared.locate import project
from calibapp_arrays.fitting.broadband.starting.coarse import corrected
from calibapp_arrays.fitting.broadband.weighing.uncertainty import BODY, NEARNESS, POSITIONS, TILT

_MORE_PLACES = "Carry the source to 20 or more places all round the array, nearer to it and away from walls."
_CHECK_SETUP = "Check the geometry, its unit, the channel order and the wave speed; then bring the source nearer."
_REMEDIES = {
    TILT: "Play bursts of noise with half a second of silence between them, from above and below the array too.",
    BODY: "Describe the array with the option body, directivity or manifold, and carry the source all round it.",
    POSITIONS: "Carry the source all round the array, or measure the positions better and set position_tolerance.",
    NEARNESS: "Carry the source all round the array, and keep it at least twice the array's width away.",
}
# Healthy MEMS microphones differ by about this much (0.19 dB), and a real board's edges and ports by as much again.
NEGLIGIBLE = 0.03
# The next five are tuned on `benchmarks trust`, on its wrong geometries and pure noise.
_LEAST_EXPLAINED = 0.25  # of the way from chance to all
_FEW_SENSORS = 0.8  # this over the number of sensors is added
_TOO_SLOW = 1.2  # a direction's length, which is the given wave speed over the true one
_TOO_FAST = 0.75
_MOST_IMPOSSIBLE = 0.3  # of the leverage

_THIN = 0.2  # of the longest axis; along a thinner one a direction is mostly noise
_BEST = 0.85  # the quantile that stands for the best scenes


def geometry_evidence(refined: Refined) -> Evidence:
    """What the fit shows of the geometry."""
    aperture, scenes, fit = refined.aperture, refined.scenes, refined.fit
    sensors = len(aperture.points)
    # High frequencies are where a wrong geometry shows.
    matches = scenes.mean(fit.matches, len(fit.matches) // 2)
    # Free gains can fit any one place, which then takes all the weight.
    explained = float(min(np.average(matches, weights=fit.leverages + TINY), np.quantile(matches, _BEST)))
    least = 1 / sensors + (1 - 1 / sensors) * (_LEAST_EXPLAINED + _FEW_SENSORS / max(sensors, 3))
    lengths = np.linalg.norm(fit.places[:, :-1], axis=1)
    extents = np.linalg.svd(aperture.points, compute_uv=False)
    sees_length = aperture.is_free and len(extents) == 3 and extents[-1] > _THIN * extents[0]
    impossible = np.average(
        (lengths > _TOO_SLOW) | ((lengths < _TOO_FAST) & sees_length),
        weights=fit.leverages + TINY,
    )

    finding = (
        f"One source at a time explains {'only ' if explained < least else ''}{explained:.0%} of what the array hears."
    )
    fits = at_least("geometry", explained, least, finding, "", _CHECK_SETUP)
    finding = f"{impossible:.0%} of the waves cross the array at a speed that does not suit its geometry."
    speed = at_most("wave speed", impossible, _MOST_IMPOSSIBLE, finding, "", _CHECK_SETUP)
    return Evidence(
        checks=(fits, speed),
        group_count=count_places(refined),
        groups="source positions",
        measure="the error across the beam",
        advice=_MORE_PLACES,
        remedies=_REMEDIES,
        negligible=NEGLIGIBLE,
    )


def stretches(refined: Refined, levels: LevelFit, wavenumbers: Array, files: tuple[str, ...]) -> Stretches:
    """Each scene's own error: its level, and its delay as a phase in the middle of the band."""
    scenes, fit = refined.scenes, refined.fit
    signatures = corrected(scenes, fit.corrections)
    fitted, explained = project(refined.aperture.steering_over(fit.places, wavenumbers), signatures)
    crossed = (
        fitted.conj()
        * signatures
        * (scenes.audible / (1.1 - explained) / (power(signatures).sum(axis=2) + TINY))[..., None]
    )
    stiffness = np.tensordot(wavenumbers**2, np.abs(crossed), 1).mean(axis=1, keepdims=True) + TINY
    phases = rms(wavenumbers) * np.tensordot(wavenumbers, crossed.imag, 1) / stiffness
    errors, weights = levels.scene_errors + 1j * phases, fit.weights * scenes.audible.mean(axis=0)
    return Stretches(errors, weights, fit.groups, fit.places[:, :-1], scenes.takes, scenes.times, files)
