"""Ways to switch off each stage, retry and fallback of the estimators, and to scale each tuned constant."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

_MICROPHONES = "calibapp_arrays.fitting.broadband"
_ANTENNAS = "calibapp_arrays.fitting.narrowband"
_NETWORKS = "calibapp_networks.fitting"
PACKAGES = {
    "microphones": (_MICROPHONES, "calibapp_arrays.fitting.tilt", "calibapp_arrays.fitting.positions"),
    "antennas": (_ANTENNAS, "calibapp_arrays.fitting.agreements"),
    "networks": (_NETWORKS,),
}
# The stages whose results can stand for themselves under a switch that comes later.
REPLAYED = {
    "microphones": (
        "calibapp_arrays.model.listen",
        *(f"{_MICROPHONES}.method.{stage}" for stage in ("pose", "start", "refine")),
    ),
    "antennas": (f"{_ANTENNAS}.task.NarrowbandTask._fit",),
    "networks": ("calibapp.pipeline.load",),
}
_TUNED = re.compile(r"\b(tuned|set) on\b", re.IGNORECASE)


@dataclass(frozen=True)
class Switch:
    """Puts `value` in the place of the dotted name `target`."""

    title: str
    target: str
    value: Any


def _giving(value: Any) -> Any:
    return lambda *_, **__: value


def _passing(place: int) -> Any:
    """Returns that argument as it came."""
    return lambda *given, **_: given[place]


def _within(package: str, *switches: tuple[str, str, Any]) -> list[Switch]:
    return [Switch(title, f"{package}.{target}", value) for title, target, value in switches]


STAGES = {
    "microphones": _within(
        _MICROPHONES,
        ("Filtering tones", "preparation.find_tones", _giving(None)),
        ("Rough positions first", "preparation.is_far_off", _giving(False)),
        ("Each channel's noise", "preparation._with_noise", lambda found, *_: (found, ())),
        ("Gating impulse responses", "listening.survey.is_impulse_response", _giving(False)),
        ("Dropping clipped scenes", "starting.posing._usable", _passing(0)),
        ("Trying a sphere", "starting.posing.fits_better", _giving(False)),
        ("Placing afresh after the backend", "starting.start._BLURRING", inf),
        ("Separating crowds", "starting.crowd._CROWDED", inf),
        ("The coarse fit", "starting.start.coarse_fit", _passing(4)),
        ("Sensors that fit nothing", "starting.start.misfit_faults", _giving({})),
        ("Jumps in level", "starting.faults._JUMP", inf),
        ("Weighting scenes by their match", "refining.fine._FULL_WEIGHT", 1e-9),
        ("No whitening at one place", "refining.fine._ONE_PLACE", 0),
        ("Refitting at the tilt", "refining.refinement._fitted_at_its_tilt", _passing(0)),
        ("Refining positions", "refining.refinement._MOST_MOVED", 0),
        ("The far-field test", "refining.refinement.as_far_field", _giving(None)),
        ("Tilt from the direct sound", "refining.tilting.direct_sound_clue", _giving(None)),
        ("Tilt from the late sound", "refining.fitted.late_sounds", _giving([])),
        ("The source's beam", "refining.levels._BEAM", 1e-6),
        ("A body's shadow", "refining.levels._LEAST_SHADOW", inf),
        ("Sigma for wandering sources", "weighing.uncertainty._with_wander", _passing(0)),
        ("Sigma for few places", "weighing.uncertainty._with_one_sided_room", _passing(0)),
    ),
    "antennas": _within(
        _ANTENNAS,
        ("All other starts", "searching.search._starts", lambda _, backend: [("the backend", backend)]),
        ("Starts from one scene", "searching.search._SCENE_STARTS", 0),
        ("Recentring", "searching.search._recentred", _passing(3)),
        ("Direct paths first", "task.direct_fit", _giving(None)),
        ("Refitting with echoes", "searching.search._SIGMAS", 0),
        ("The held-out guard", "task.share_to_keep", _giving(1.0)),
        ("Going half way", "searching.held_out._AS_GOOD", 0),
        ("Sensors that fit nothing", "task.misfit_faults", _giving({})),
        ("Sigma for what is unseen", "task.unseen_variance", _giving(0.0)),
    ),
    "networks": _within(
        _NETWORKS,
        ("Spikes", "shared.consensus.spikes", lambda _, suspects: suspects & False),
        ("Changes of zero", "cleaning.cleaned._zero_changes", _giving({})),
        ("Days apart", "cleaning.cleaned._while_together", _passing(0)),
        ("Excusing harmless scatter", "cleaning.cleaned._HARMLESS", 0),
        ("Noticing nodes that are apart", "task.share_local_patterns", _giving(False)),
        ("Moving towards regression", "solving.side_by_side._TOLERATED", inf),
        ("Sigma for whose noise it is", "solving.side_by_side._whose_noise", lambda _, __, usual, ___: 0.0 * usual),
        ("Smooth fields", "task._FEWEST_IN_A_FIELD", inf),
        ("Shrinking in a field", "solving.smooth_field._WITHIN", 0),
        ("Exact subspaces", "solving.smooth_field.best_subspace", _giving(None)),
    ),
}


def scaled_constants(field: str) -> Iterator[Switch]:
    """Half and twice each number that a comment says was tuned, beside it or above its group of lines."""
    for module, path in _modules(field):
        for name in _tuned_names(path.read_text(encoding="utf-8")):
            if isinstance(value := getattr(import_module(module), name), int | float | np.ndarray):
                for factor in (0.5, 2):
                    yield Switch(f"`{path.stem}.{name}` x {factor}", f"{module}.{name}", factor * value)


def _modules(field: str) -> Iterator[tuple[str, Path]]:
    for package in PACKAGES[field]:
        spec = find_spec(package)
        assert spec and spec.origin
        folder = Path(spec.origin).parent
        if not spec.submodule_search_locations:
            yield package, Path(spec.origin)
            continue
        for path in sorted(folder.rglob("[!_]*.py")):
            yield ".".join([package, *path.relative_to(folder).with_suffix("").parts]), path


def _tuned_names(source: str) -> Iterator[str]:
    for comments, lines in re.findall(r"((?:^#.*\n)*)((?:^_?[A-Z][A-Z_]* = .*\n)+)", source, re.MULTILINE):
        for line in lines.splitlines():
            if _TUNED.search(comments + line):
                yield line.partition(" ")[0]
