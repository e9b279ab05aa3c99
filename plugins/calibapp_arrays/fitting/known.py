"""Sources that the user listed, for microphones, antennas and radar alike.

A blind fit gives every direction up to one shift, which is the tilt. The strongest path while a listed source is on is
taken to be that source, so each gives the shift once:

    listed direction = found direction + shift + error.

They must agree, and their scatter is the shift's uncertainty. If they agree only in a mirror, that is said.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from calibapp.plugin import Array, Check, InputError, at_most, list_names, rms, unit
from calibapp_arrays.fitting.groups import cluster
from calibapp_arrays.fitting.mirrors import mirror_in_words, mirrors
from calibapp_arrays.loading.anchors import Anchor
from calibapp_arrays.physics.aperture import Aperture

_AGREEING = 0.035  # in direction cosines: 2 degrees, about what a compass or a protractor allows
_SIGMAS = 3.5
_MAJORITY, _FEWEST_TO_OUTVOTE = 0.6, 3  # two wrong directions agree by chance about one time in twenty
_STRETCH = 0.25  # of the listed directions' spread, as with coupling at -15 dB
_MOST_TRIED = 24  # pairings of a listed with a found source, as the shift
_PRIOR_SOURCES = 2  # the expected error counts as so many sources in the scatter
_NEARNESS_ERROR = 0.25  # of 1 / distance, as a small array finds it
_NO_TILT = 0.25  # in direction cosines: microphones' own delays turn an array by less than these 15 degrees
_CHECK_LIST = "Check the known sources and their times; azimuth runs from x towards y."


@dataclass(frozen=True, eq=False)
class Paths:
    """The waves that a blind fit found: `places` (paths, coordinates), their `strengths` and directions' `sigmas`.

    `during` (listed sources, paths) marks those that were heard while each listed source was on.
    """

    places: Array
    strengths: Array
    sigmas: Array
    during: Array


@dataclass(frozen=True, eq=False)
class Known:
    """`shift` takes the found places onto the listed ones, and has the `covariance`.

    `matches` give each listed source that agrees, with the indices of its paths. `pinned` is as in `statements`.
    """

    shift: Array
    covariance: Array
    matches: list[tuple[Anchor, Array]]
    pinned: str
    checks: tuple[Check, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Vote:
    """For each listed source: the candidate nearest to the `shift`, how far it `misses`, and if it `fits`."""

    shift: Array
    choices: Array
    misses: Array
    fits: Array


def match_known(
    anchors: Sequence[Anchor], paths: Paths, aperture: Aperture, wavenumber: float | None, tolerance: float
) -> Known:
    """`tolerance` is how far a listed direction may be off, in radians.

    At one `wavenumber`, directions a grating lobe apart are the same. Over a band, with None, they are not.
    """
    heard = paths.during.any(axis=1)
    if not heard.any():
        cause = f"no source was heard in take {anchors[0].take + 1} at the time given"
        raise InputError(anchors[0].path, cause, "Check take, start and end.")
    notes = [] if heard.all() else [f"{np.sum(~heard)} of the known sources were not heard at the times given."]
    anchors, paths = list(compress(anchors, np.ravel(heard))), replace(paths, during=paths.during[heard])
    if len(anchors) == 1 and not tolerance:
        notes.append(
            "One known source is taken as exact. To count its error in sigma, set the option source_tolerance."
        )
    members = _candidates(paths)
    weights = members * paths.strengths / (members @ paths.strengths)[..., None]
    found, sigmas = weights @ paths.places, weights[:, 0] @ paths.sigmas
    listed, reach = np.array([one.place(aperture) for one in anchors]), _AGREEING + _SIGMAS * sigmas
    turns = aperture.points * (wavenumber * aperture.propagation.stretch if wavenumber else 0.5 / aperture.radius)

    def vote(directions: Array, reach: Array = reach) -> _Vote:
        return _vote(directions[:, None] - found[..., :-1], turns, reach)

    best = vote(listed[:, :-1])
    is_outvoted = best.fits.mean() > _MAJORITY and best.fits.sum() >= _FEWEST_TO_OUTVOTE
    odd = list_names([f"{_azimuth(anchors[index]):g}" for index in np.flatnonzero(~best.fits)])
    fault, advice = f"The known sources disagree with each other, such as at azimuth {odd}.", _CHECK_LIST
    is_turned = wavenumber is None and np.linalg.norm(best.shift) > _NO_TILT
    vectors = np.array([one.direction(aperture) for one in anchors])
    mirror = None
    if is_turned or not best.fits.all():
        mirror = _mirror([(matrix, vote(vectors @ matrix @ aperture.axes.T)) for matrix in mirrors()], best, wavenumber)
    if mirror is not None:
        fault, advice = mirror_in_words(mirror, aperture, wavenumber is not None)
    elif not (is_outvoted or best.fits.all()) and len(anchors) > _FEWEST_TO_OUTVOTE:
        # Coupling stretches all directions alike. That is no wrong entry, and it goes into the scatter.
        reach = reach + _STRETCH * np.sqrt(listed[:, :-1].var(axis=0).sum())
        best = vote(listed[:, :-1], reach)
    counted = best.fits if is_outvoted and mirror is None else np.ones(len(anchors), bool)
    if not counted.all():
        notes.append(f"The known source(s) at azimuth {odd} do not fit the others, and were taken as unknown.")
    worst = float(np.max(best.misses[counted] / reach[counted]))
    if mirror is not None:
        worst = max(worst, float(np.linalg.norm(best.shift)) / _NO_TILT * is_turned)
    degrees = np.degrees(rms(best.misses[counted]))
    finding = f"The {counted.sum()} known source(s) miss where they were heard by {degrees:.1f} degrees RMS."
    check = at_most("known sources", worst, 1, finding, fault, advice)

    chosen = np.arange(len(anchors)), best.choices
    ranged = np.array([one.is_position for one in anchors]) & best.fits
    nearness = (listed - found[chosen])[ranged, -1]
    expected = np.mean(sigmas[counted] ** 2) + tolerance**2 / 3
    scatter = np.sum(best.misses[counted] ** 2) / aperture.dimensions
    variance = (_PRIOR_SOURCES * expected + scatter) / (_PRIOR_SOURCES + counted.sum() - 1) / counted.sum()
    nearness_variance = (_NEARNESS_ERROR * listed[ranged, -1].mean()) ** 2 / len(nearness) if len(nearness) else 0.0
    return Known(
        np.append(best.shift, nearness.mean() if len(nearness) else 0.0),
        np.diag([*[variance] * aperture.dimensions, nearness_variance]),
        [(anchors[index], np.flatnonzero(members[chosen][index])) for index in np.flatnonzero(best.fits)],
        "position" if len(nearness) else "direction",
        (check,) if len(anchors) > 1 or not check.passed else (),
        tuple(notes),
    )


def _candidates(paths: Paths) -> Array:
    """Masks (listed sources, candidates, paths) of the strongest directions: as many as were listed at once."""
    at_once, found = paths.during.sum(axis=0), []
    for during in paths.during:
        own, members = np.flatnonzero(during), np.zeros((at_once.max(), len(during)), bool)
        directions, reach = paths.places[own, :-1], _AGREEING + _SIGMAS * paths.sigmas[own]
        groups = cluster(
            np.linalg.norm(directions[:, None] - directions, axis=2) < reach, np.argsort(-paths.strengths[own])
        )
        strongest = np.argsort(-np.bincount(groups, paths.strengths[own]))[: int(np.median(at_once[own]))]
        members[:, own] = groups == np.resize(strongest, len(members))[:, None]
        found.append(members)
    return np.array(found)


def _vote(offsets: Array, turns: Array, reach: Array) -> _Vote:
    """The shift that most of the `offsets` (listed sources, candidates, axes) agree on. They are compared as phases."""
    spread = rms(turns)  # radians for a miss of 1

    def left(shift: Array) -> Array:
        phases = np.exp(1j * (offsets - shift) @ turns.T)
        return np.angle(phases / unit(phases.sum(axis=2, keepdims=True)))

    def misses(shift: Array) -> Array:
        return np.sqrt(np.mean(left(shift) ** 2, axis=2)) / spread

    def cost(shift: Array) -> float:
        return float(np.minimum(misses(shift).min(axis=1) / reach, 1).sum() + 1e-3 * np.linalg.norm(shift))

    flat = offsets.reshape(-1, offsets.shape[2])
    shift = min(flat[np.unique(np.linspace(0, len(flat) - 1, _MOST_TRIED).astype(int))], key=cost)
    choices, fits = misses(shift).argmin(axis=1), misses(shift).min(axis=1) < reach
    shift = shift + np.linalg.lstsq(turns, left(shift)[np.arange(len(choices)), choices][fits].mean(axis=0))[0]
    return _Vote(shift, choices, misses(shift).min(axis=1), misses(shift).min(axis=1) < reach)


def _mirror(votes: list[tuple[Array, _Vote]], given: _Vote, wavenumber: float | None) -> Array | None:
    """The simplest mirror in which clearly more sources agree, or all do with next to no tilt."""
    most = max(vote.fits.sum() for _, vote in votes)
    for matrix, vote in votes:
        needs_no_tilt = wavenumber is None and np.linalg.norm(vote.shift) < _NO_TILT / 2
        is_more = most > max(given.fits.sum(), len(given.fits) / 2) and (wavenumber is not None or needs_no_tilt)
        if vote.fits.sum() == most and (is_more or (needs_no_tilt and vote.fits.all())):
            return matrix
    return None


def _azimuth(anchor: Anchor) -> float:
    return round(float(np.degrees(np.arctan2(anchor.vector[1], anchor.vector[0]))), 1)
