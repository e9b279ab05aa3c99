"""Microphones in ordinary rooms."""

from dataclasses import replace

import numpy as np

import calibapp
from tests import ordinary_rooms, rooms
from tests.draws.scoring import by_gains, kind_of, must_name

BAND = (500, 4000)
KINDS = {
    "one take": 56,
    "several takes": 12,
    "known sources": 8,
    "one position": 8,
    "a corrected take": 4,
    "two boards": 3,
    "changed half-way": 3,
    "mirrored": 3,
    "wrong geometry": 3,
}
_FAULTY = ("a corrected take", "two boards", "changed half-way")
_TAPE = 0.005  # metres, in each coordinate of a listed source


def judge(seed, folder, kind=None):
    rng = np.random.default_rng([seed, 1])
    kind, fixed = kind or kind_of(rng, KINDS), {}
    if kind == "one position":
        fixed = {"stops": 1, "seconds": rng.uniform(3, 6)}
    elif kind in _FAULTY:
        fixed = {"healthy": False, "stops": int(rng.integers(18, 31))}
    fixed["pause"] = _pause(seed)
    is_plain = kind in ("one take", "several takes", "one position")
    families = ordinary_rooms.FAMILIES + (ordinary_rooms.BODIES if is_plain else ())
    return judged(kind, ordinary_rooms.draw(seed, str(rng.choice(families)), **fixed), rng, folder)


def healthy_on_one_side(seed, folder):
    """A healthy array, heard over a short arc or from six stops."""
    rng = np.random.default_rng([seed, 2])
    kind, fixed = ("short arc", {"arc": rng.uniform(90, 150)}) if rng.random() < 0.6 else ("six stops", {"stops": 6})
    drawn = ordinary_rooms.draw(
        seed, str(rng.choice(ordinary_rooms.FAMILIES)), healthy=True, pause=_pause(seed), **fixed
    )
    return judged(kind, drawn, rng, folder)


def any_array(seed, folder):
    """The kinds that `judge` draws seldom or never."""
    rng = np.random.default_rng([seed, 4])
    family = str(rng.choice([*ordinary_rooms.BODIES, ordinary_rooms.LARGE]))
    return judged(family, ordinary_rooms.draw(seed, family, pause=_pause(seed)), rng, folder)


def _pause(seed):
    """Half of the walks are of bursts."""
    return 0.4 * (seed % 2)


def judged(kind, drawn, rng, folder):
    told, options = drawn.told, dict(drawn.options)
    count = {"several takes": rng.integers(2, 5), "a corrected take": 3, "two boards": 2}.get(kind, 1)
    takes, odd = np.array_split(drawn.samples, count), rng.integers(count)
    other = rooms.Errors.draw(told, rng)
    if kind == "a corrected take":
        takes[odd] = replace(other, levels=-drawn.errors.levels, delays=-drawn.errors.delays).distort(takes[odd])
    elif kind == "two boards":
        takes[odd] = other.distort(takes[odd])
    elif kind == "changed half-way":
        early, late = np.split(takes[0], [int(len(takes[0]) * rng.uniform(0.4, 0.8))])
        takes = [np.vstack([early, other.distort(late)])]
    elif kind == "wrong geometry":
        off = rng.normal(0, rng.uniform(0.05, 0.3) * np.ptp(told), told.shape)
        told = told + off if rng.random() < 0.7 else rng.permutation(told)
    elif kind in ("known sources", "mirrored"):
        options["sources"] = _listed(drawn, rng, folder, rng.integers(1, 6) if kind == "known sources" else 5)
        told = told * [-1, 1, 1] if kind == "mirrored" else told
    saved = [rooms.save(folder, take, told, name=f"take{index}.wav") for index, take in enumerate(takes)]
    result = calibapp.calibrate([file for file, _ in saved], geometry=saved[0][1], band=BAND, **options)
    outcome = by_gains(kind, result, drawn.errors.gains(result.frequencies))
    if kind == "mirrored":
        return must_name(outcome, result, "mirror")
    if kind in ("two boards", "changed half-way"):  # the table may be for either state, if it says which
        changed = by_gains(kind, result, drawn.errors.gains(result.frequencies) * other.gains(result.frequencies))
        outcome = replace(min(outcome, changed, key=lambda found: found.after), covered=np.nan)
    if kind in _FAULTY:
        return must_name(outcome, result, f"take{odd}.wav")
    return replace(outcome, is_accurate=False) if kind == "wrong geometry" else outcome


def _listed(drawn, rng, folder, count):
    sources, seconds = drawn.facts["sources"], drawn.facts["seconds"]
    stops = np.sort(rng.choice(len(sources), count, replace=False))
    places = sources[stops] + rng.normal(0, _TAPE, (count, 3))
    starts = stops * (seconds + drawn.facts["pause"])
    rows = np.column_stack([starts + 0.1 * seconds, starts + 0.9 * seconds, places])
    np.savetxt(folder / "known.csv", rows, delimiter=",", header="start,end,x,y,z", comments="")
    return folder / "known.csv"
