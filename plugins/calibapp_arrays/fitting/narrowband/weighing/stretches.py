"""What each scene says of the gains on its own, so that calibapp can compare takes and stretches of time."""

from collections.abc import Sequence

import numpy as np

from calibapp.plugin import TINIEST, Array, Monitor, Stretches, power
from calibapp_arrays.fitting.narrowband.searching.joint_fit import JointFit
from calibapp_arrays.fitting.narrowband.searching.search import best_fit
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.snapshots import Scene
from calibapp_arrays.fitting.narrowband.weighing.gauge import FAINT
from calibapp_arrays.physics.ambiguity import unknowable

_POOR = 0.02  # of the power; a take that fits worse may have other gains altogether, as after a retune
_BETTER = 1.3  # times, for its own fit to be believed
_FEWEST_LAYOUTS = 3  # for a take to be fitted alone
_MOST_REFITTED = 3  # takes


def stretches(
    finder: SourceFinder,
    fit: JointFit,
    data: Array,
    scenes: Sequence[Scene],
    groups: Array,
    files: Sequence[str],
    noun: str,
    monitor: Monitor,
) -> Stretches:
    """`data` are the `scenes` as they were fitted. The `noun` names what a take is counted in."""
    takes, errors = np.array([scene.take for scene in scenes]), _errors(finder, fit, data)
    weights = power(fit.corrections[:, None] * data).sum(axis=(1, 2)) * [scene.length for scene in scenes]
    misfits = {
        take: np.average(power(errors[takes == take]).mean(axis=1), weights=weights[takes == take])
        for take in set(takes)
    }
    for take in sorted(misfits, key=lambda take: -misfits[take])[:_MOST_REFITTED]:
        own = takes == take
        if len(misfits) > 1 and misfits[take] > _POOR and len(set(groups[own])) >= _FEWEST_LAYOUTS:
            alone = best_fit(finder, data[own], np.ones(own.sum()), fit.corrections, False, monitor)[0]
            left = _errors(finder, alone, data[own])
            if _BETTER * np.average(power(left).mean(axis=1), weights=weights[own]) < misfits[take]:
                blind = unknowable(finder.aperture, finder.near, wavenumber=finder.wavenumber)
                errors[own] = left + blind.logs((fit.corrections / alone.corrections)[:, None])[:, 0]
    strongest = fit.sources.strengths.argmax(axis=1)
    places, times = (
        fit.sources.places[np.arange(len(scenes)), strongest, :-1],
        np.array([scene.first + 1.0 for scene in scenes]),
    )
    return Stretches(errors, weights, groups, places, takes, times, tuple(files), f"{noun} {{:.0f}}".format)


def _errors(finder: SourceFinder, fit: JointFit, data: Array) -> Array:
    """(scenes, sensors). Faint sources are left out, as they would take up part of any change in the gains."""
    strengths = fit.sources.strengths
    is_clear = strengths >= FAINT * strengths.max(axis=1, keepdims=True)
    sources = finder.fit(fit.corrections[:, None] * data, fit.sources.places, is_clear, 2, fit.sources.held)
    energies = power(sources.fitted).sum(axis=2).mean(axis=1, keepdims=True)
    return np.sum(sources.fitted.conj() * sources.residual, axis=2) / (energies + TINIEST)
