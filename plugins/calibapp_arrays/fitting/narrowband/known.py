"""Listed sources in the fit: their places are held, which frees the tilt.

The blind fit gives each source's direction up to one shift. So before any is held, the listed directions are
compared with those, which shows a wrong entry, or I and Q the other way round.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from calibapp.plugin import Array, Doubt, Monitor, power, rms, unit
from calibapp_arrays.fitting.narrowband.joint_fit import JointFit, joint_fit
from calibapp_arrays.fitting.narrowband.sources import SourceFinder
from calibapp_arrays.loading.anchors import Anchor
from calibapp_arrays.physics.ambiguity import free_shapes, path_of_shift

_AGREEING = 0.035  # in direction cosines: 2 degrees, about what a compass or a protractor allows
_SIGMAS = 4.0
_MAJORITY, _FEWEST_TO_OUTVOTE = 0.6, 3  # two wrong directions agree by chance about one time in twenty
_MOST_TRIED = 24  # pairings of a listed with a found source, as the shift
_FAINT = 0.05  # of a scene's strongest source
_CHECK_LIST = "Check the known directions and their times; azimuth runs from x towards y."


@dataclass(frozen=True, eq=False)
class Pairing:
    """Each listed source that fits, as (scene, slot, anchor), once all found sources are moved by `shift`."""

    pairs: list[tuple[int, int, Anchor]]
    shift: Array
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()


def start_from_known(finder: SourceFinder, scenes: Array, known: Sequence[Sequence[Anchor]]) -> Array | None:
    """The corrections that the scenes with one listed source, and no other, give."""
    alone = [index for index, own in enumerate(known) if len(own) == 1 and not scenes[index, :, 1:].any()]
    if not alone:
        return None
    steering = finder.aperture.steering(
        np.array([known[index][0].place(finder.aperture) for index in alone]), finder.wavenumber
    )
    gains = np.linalg.svd(scenes[alone, :, 0] * steering.conj(), full_matrices=False)[2][0]
    return unit(gains).conj() / (np.abs(gains) + 1e-6 * rms(gains))


def pair_up(finder: SourceFinder, fit: JointFit, known: Sequence[Sequence[Anchor]]) -> Pairing:
    """The shift that most listed sources agree on."""
    aperture, sources = finder.aperture, fit.sources
    entries = [(scene, anchor) for scene, own in enumerate(known) for anchor in own]
    rows, listed = np.array([scene for scene, _ in entries]), np.array([one.place(aperture) for _, one in entries])
    strengths = power(sources.amplitudes).sum(axis=2) * sources.active
    heard = (strengths >= _FAINT * strengths.max(axis=1, keepdims=True))[rows]
    points = finder.wavenumber * aperture.propagation.stretch * aperture.points
    spread = np.sqrt(power(points).mean())
    tolerance = _AGREEING + _SIGMAS * np.sqrt(fit.misfit / len(points)) / spread
    # Each listed source has one vote, however many scenes it is in.
    names = np.unique([id(anchor) for _, anchor in entries], return_inverse=True)[1]
    votes = 1 / np.bincount(names)[names]

    def best(sign: int) -> tuple[float, Array, Array]:
        offsets = listed[:, None, :-1] - sign * sources.places[rows, :, :-1]
        # Compared as phases, since directions a grating lobe apart are the same to the array.
        turns = np.exp(1j * offsets @ points.T)
        tried = offsets[heard][np.unique(np.linspace(0, heard.sum() - 1, _MOST_TRIED).astype(int))]
        likeness = power(turns @ np.exp(-1j * points @ tried.T)).transpose(2, 0, 1) / len(points) ** 2
        misses = np.where(heard, np.sqrt(np.maximum(1 - likeness, 0)) / spread, np.inf)
        costs = np.minimum(misses.min(axis=2), tolerance) @ votes + 1e-3 * tolerance * np.linalg.norm(tried, axis=1)
        chosen = int(costs.argmin())
        return float(votes @ (misses[chosen].min(axis=1) < tolerance) / votes.sum()), tried[chosen], misses[chosen]

    share, shift, misses = best(1)
    fits = misses.min(axis=1) < tolerance
    pairs = {
        (scene, int(slots.argmin())): anchor
        for (scene, anchor), slots, ok in zip(entries, misses, fits, strict=True)
        if ok
    }
    found = [(scene, slot, anchor) for (scene, slot), anchor in pairs.items()], np.append(shift, 0.0)
    wrong = sorted({_azimuth(anchor) for _, anchor in entries} - {_azimuth(anchor) for anchor in pairs.values()})
    if not wrong:
        return Pairing(*found)
    if best(-1)[0] > max(share, 0.5) + 0.01:
        reason = (
            "The known directions fit only the mirror image: I and Q seem to be swapped, so the data is the conjugate."
        )
        return Pairing(
            *found, (Doubt(reason, "Swap I and Q, or check the channel order and the sign of the azimuths."),)
        )
    named = f"at azimuth {', '.join(f'{value:g}' for value in wrong[:6])}{', ...' * (len(wrong) > 6)}"
    if share > _MAJORITY and share * votes.sum() > _FEWEST_TO_OUTVOTE - 0.5:
        return Pairing(
            *found, notes=(f"The known source(s) {named} do not fit the others, and were taken as unknown.",)
        )
    return Pairing(
        *found, (Doubt(f"The known directions disagree with each other, such as that {named}.", _CHECK_LIST),)
    )


def held_fit(
    finder: SourceFinder, scenes: Array, scene_weights: Array, fit: JointFit, pairing: Pairing, monitor: Monitor
) -> tuple[JointFit, Array]:
    """The fit with the paired sources held, and the phases that a rule still sets."""
    aperture, places = finder.aperture, fit.sources.places + pairing.shift
    held, is_ranged = np.zeros(places.shape, bool), any(anchor.is_position for *_, anchor in pairing.pairs)
    for scene, slot, anchor in pairing.pairs:
        count = aperture.dimensions + anchor.is_position
        places[scene, slot, :count], held[scene, slot, :count] = anchor.place(aperture)[:count], True
    corrections = fit.corrections * np.exp(1j * finder.wavenumber * path_of_shift(aperture, pairing.shift))
    shapes = np.full((len(corrections), 1), len(corrections) ** -0.5)
    if finder.near and not is_ranged:
        every, tilts = free_shapes(aperture, near=True), free_shapes(aperture, near=False)
        shapes = np.hstack([shapes, every @ scipy.linalg.null_space(tilts.T @ every)])
    sources = finder.fit(corrections[:, None] * scenes, places, fit.sources.active, 0, held)
    return joint_fit(finder, scenes, scene_weights, corrections, monitor, sources, shapes=shapes), shapes


def _azimuth(anchor: Anchor) -> float:
    return round(float(np.degrees(np.arctan2(anchor.vector[1], anchor.vector[0]))), 1)
