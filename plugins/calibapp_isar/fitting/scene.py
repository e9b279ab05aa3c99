"""A first look at the pulses: what stands still, and how the rest moves."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, Check, Monitor, at_most
from calibapp_isar.fitting.background import is_background, may_have_background, still_share
from calibapp_isar.fitting.tracking import Trial, cheapest, first_trials
from calibapp_isar.physics.alignment import possible_centres
from calibapp_isar.physics.imaging import CrossRange, entropy, fine_image
from calibapp_isar.physics.motion import Motion, smooth_shapes

_MOSTLY = 0.5  # of the power
_NOTABLE_BLUR = 0.2  # of entropy, as when a scatterer is a fifth wider
_ALIGN = "Let calibapp follow the target through range, with --set align=true."


@dataclass(frozen=True, eq=False)
class Scene:
    """`profiles` (pulses, range bins) are without any still background, which held `background` of the power.

    `best` is the trial that explains them best, and `unmoved` the best one with no range track.
    """

    profiles: Array
    background: float
    best: Trial
    unmoved: Trial

    def notes(self) -> tuple[str, ...]:
        if not self.background:
            return ()
        return (f"A still background holds {self.background:.0%} of the power. The estimate and the pictures omit it.",)

    def caveats(self) -> tuple[str, ...]:
        """What the user must know to use a table."""
        if self.background:
            return ("The corrections smear the still background, so apply them with --set remove_background=true.",)
        if (share := still_share(self.profiles)) > _MOSTLY:
            return (
                f"{share:.0%} of the power is the same in every pulse, and was taken for the target. If it is a still "
                "background, nothing that moves before it could be made sharper.",
            )
        return ()


def look(recorded: Array, transform: CrossRange, in_frequency: bool, is_image: bool, monitor: Monitor) -> Scene:
    """In an image, what stands still is just the middle line of the picture."""

    def scene(profiles: Array, background: float, share: Monitor) -> Scene:
        trials = first_trials(profiles, transform, possible_centres(profiles, in_frequency), share)
        unmoved = [trial for trial in trials if trial.motion.kind == "still"]
        return Scene(profiles, background, cheapest(trials), cheapest(unmoved))

    if is_image or not may_have_background(recorded, transform):
        return scene(recorded, 0.0, monitor)
    whole = scene(recorded, 0.0, monitor.part(0, 0.5))
    rest = scene(recorded - recorded.mean(axis=0), still_share(recorded), monitor.part(0.5, 1))
    return rest if is_background(recorded, transform, whole.best.motion, rest.best.motion) else whole


def walk_left(scene: Scene, transform: CrossRange) -> tuple[Check, tuple[str, ...]]:
    """With `align` off, the blur that a track would remove must be slight, or small beside what the phases remove."""
    blur, walk = max(scene.unmoved.entropy - scene.best.entropy, 0), np.ptp(scene.best.motion.shifts)
    recorded = entropy(fine_image(scene.profiles, transform, scene.unmoved.motion.centre))
    limit = max(_NOTABLE_BLUR, (recorded - scene.unmoved.entropy) / 3)
    finding = f"Lining up the range profiles would lower the entropy by {blur:.2f}."
    fault = f"The target moves through about {walk:.0f} range bins, which phases cannot correct."
    notes = (f"The target seems to move through about {walk:.0f} range bins. {_ALIGN}",) if blur > _NOTABLE_BLUR else ()
    return at_most("range walk", blur, limit, finding, fault, _ALIGN), notes


def track_in_words(motion: Motion, pulses: Array) -> tuple[str, ...]:
    if motion.kind == "still":
        return ()
    shapes = smooth_shapes(pulses)
    smooth = shapes @ (motion.shifts @ shapes)
    words = f"The target moves through {np.ptp(smooth):.1f} range bins"
    if motion.kind == "jitter":
        words += f", and the pulses jitter by {np.std(motion.shifts - smooth):.2f} bins RMS about that track"
    return (f"{words}. The result holds this range track beside the phases, and `apply` corrects both.",)
