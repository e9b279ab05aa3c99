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
from scipy.spatial import KDTree

from calibapp.plugin import Array, Check, InputError, Unknowable, at_most, list_names, rms, unit
from calibapp_arrays.fitting.groups import cluster
from calibapp_arrays.fitting.mirrors import mirror_in_words, mirrors
from calibapp_arrays.loading.anchors import Anchor
from calibapp_arrays.physics.aperture import Aperture

_AGREEING = 0.035  # in direction cosines: 2 degrees, about what a compass or a protractor allows
_SIGMAS = 3.5
_MAJORITY = 0.6  # of the listed sources
_FEWEST_TO_OUTVOTE = 3  # two wrong directions agree by chance about one time in twenty
_STRETCH = 0.25  # of the listed directions' spread, as with coupling at -15 dB
_SAME_PHASES = 0.9  # a coherence; the search's grid comes at least so near to a true lobe
_MOST_TRIED = 24  # pairings of a listed with a found source, as the shift
_PRIOR_SOURCES = 2  # the expected error counts as so many sources in the scatter
_NEARNESS_ERROR = 0.25  # of 1 / distance, as a small array finds it
_NO_TILT = 0.25  # in direction cosines: microphones' own delays turn an array by less than these 15 degrees
_CHECK_LIST = "Check the known sources, their times and the channel order; azimuth runs from x towards y."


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
    best, counted, check = _agreement(anchors, found, _AGREEING + _SIGMAS * sigmas, aperture, wavenumber)
    if not counted.all():
        notes.append(
            f"The known source(s) at azimuth {_azimuths(anchors, ~counted)} do not fit the others, "
            "and were taken as unknown."
        )

    expected = np.mean(sigmas[counted] ** 2) + tolerance**2 / 3
    scatter = np.sum(best.misses[counted] ** 2) / aperture.dimensions
    variance = (_PRIOR_SOURCES * expected + scatter) / (_PRIOR_SOURCES + counted.sum() - 1) / counted.sum()
    chosen, nearness, nearness_variance = (np.arange(len(anchors)), best.choices), 0.0, 0.0
    if (ranged := np.array([one.is_position for one in anchors]) & best.fits).any():
        listed = np.array([one.place(aperture)[-1] for one in anchors])[ranged]
        nearness = np.mean(listed - found[chosen][ranged, -1])
        nearness_variance = (_NEARNESS_ERROR * listed.mean()) ** 2 / len(listed)
    return Known(
        np.append(best.shift, nearness),
        np.diag([*[variance] * aperture.dimensions, nearness_variance]),
        [(anchors[index], np.flatnonzero(members[chosen][index])) for index in np.flatnonzero(best.fits)],
        "position" if ranged.any() else "direction",
        (check,) if len(anchors) > 1 or not check.passed else (),
        tuple(notes),
    )


def _agreement(
    anchors: Sequence[Anchor], found: Array, reach: Array, aperture: Aperture, wavenumber: float | None
) -> tuple[_Vote, Array, Check]:
    """The vote on the shift, a mask of the sources that were not outvoted, and whether those are within `reach`."""
    vectors, lobes = np.array([one.direction(aperture) for one in anchors]), _grating_lobes(aperture, wavenumber)

    def vote(mirror: Array, reach: Array) -> _Vote:
        return _vote((vectors @ mirror @ aperture.axes.T)[:, None] - found[..., :-1], lobes, reach)

    best, counted, mirror = vote(np.eye(3), reach), np.ones(len(anchors), bool), None
    turned = float(np.linalg.norm(best.shift)) / _NO_TILT if wavenumber is None else 0.0
    if turned > 1 or not best.fits.all():
        mirror = _mirror([(matrix, vote(matrix, reach)) for matrix in mirrors()], best, wavenumber)
    fault, advice = (
        f"The known sources disagree with each other, such as at azimuth {_azimuths(anchors, ~best.fits)}.",
        _CHECK_LIST,
    )
    if mirror is not None:
        fault, advice = mirror_in_words(mirror, aperture, wavenumber is not None)
    elif best.fits.mean() > _MAJORITY and best.fits.sum() >= _FEWEST_TO_OUTVOTE:
        counted = best.fits
    elif len(anchors) > _FEWEST_TO_OUTVOTE:
        # Coupling stretches all directions alike. That is no wrong entry, and it goes into the scatter.
        reach = reach + _STRETCH * np.sqrt((vectors @ aperture.axes.T).var(axis=0).sum())
        best = vote(np.eye(3), reach)
    worst = max(np.max(best.misses[counted] / reach[counted]), 0.0 if mirror is None else turned)
    degrees = np.degrees(rms(best.misses[counted]))
    finding = f"The {counted.sum()} known source(s) miss where they were heard by {degrees:.1f} degrees RMS."
    return best, counted, at_most("known sources", worst, 1, finding, fault, advice)


def _grating_lobes(aperture: Aperture, wavenumber: float | None) -> Array:
    """The shifts (count, axes) that leave all phases as they were, 0 among them. Two directions differ by up to 4."""
    if wavenumber is None:
        return np.zeros((1, aperture.dimensions))
    turns = wavenumber * aperture.propagation.stretch * aperture.points
    halves, coherences = Unknowable(tilt=2 * turns).tilts(np.ones(len(turns)))
    lobes = 2 * halves[coherences > _SAME_PHASES]
    phases = np.exp(1j * turns @ lobes.T)
    lobes -= np.linalg.lstsq(turns, np.angle(phases / unit(phases.sum(axis=0))))[0].T
    return np.unique(lobes.round(6), axis=0)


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


def _vote(offsets: Array, lobes: Array, reach: Array) -> _Vote:
    """The shift that most of the `offsets` (listed sources, candidates, axes) agree on, up to the `lobes`."""
    nearest = KDTree(lobes)

    def misses(shift: Array) -> Array:
        return nearest.query(offsets - shift)[0]

    def cost(shift: Array) -> float:
        return float(np.minimum(misses(shift).min(axis=1) / reach, 1).sum() + 1e-3 * np.linalg.norm(shift))

    flat = offsets.reshape(-1, offsets.shape[2])
    shift = min(flat[np.unique(np.linspace(0, len(flat) - 1, _MOST_TRIED).astype(int))], key=cost)
    rough = misses(shift)
    choices, fits = rough.argmin(axis=1), rough.min(axis=1) < reach
    left = offsets[fits, choices[fits]] - shift
    shift = shift + np.mean(left - lobes[nearest.query(left)[1]], axis=0)
    least = misses(shift).min(axis=1)
    return _Vote(shift, choices, least, least < reach)


def _mirror(votes: list[tuple[Array, _Vote]], given: _Vote, wavenumber: float | None) -> Array | None:
    """The simplest mirror in which clearly more sources agree, or all do with next to no tilt."""
    most = max(vote.fits.sum() for _, vote in votes)
    for matrix, vote in votes:
        needs_no_tilt = wavenumber is None and np.linalg.norm(vote.shift) < _NO_TILT / 2
        is_more = most > max(given.fits.sum(), len(given.fits) / 2) and (wavenumber is not None or needs_no_tilt)
        if vote.fits.sum() == most and (is_more or (needs_no_tilt and vote.fits.all())):
            return matrix
    return None


def _azimuths(anchors: Sequence[Anchor], chosen: Array) -> str:
    vectors = [one.vector for one in compress(anchors, chosen)]
    return list_names([f"{round(np.degrees(np.arctan2(y, x)), 1):g}" for x, y, _ in vectors])
