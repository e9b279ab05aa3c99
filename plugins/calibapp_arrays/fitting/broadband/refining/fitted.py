"""Stage 4: the refined fit, its tilt and its levels."""

from dataclasses import dataclass, replace

from calibapp.plugin import Monitor
from calibapp_arrays.fitting.broadband.refining.levels import LevelFit, fit_levels
from calibapp_arrays.fitting.broadband.refining.refinement import Refined, Tilted, refined_fit, with_tilt
from calibapp_arrays.fitting.broadband.refining.tilting import late_sounds
from calibapp_arrays.fitting.broadband.starting.posing import Posed
from calibapp_arrays.fitting.broadband.starting.start import Start


@dataclass(frozen=True, eq=False)
class Fitted:
    """`posed` and `start` have all the kept sensors. `tilted` and `levels` have only the start's `sound` ones."""

    posed: Posed
    start: Start
    tilted: Tilted
    levels: LevelFit

    @property
    def refined(self) -> Refined:
        return self.tilted.refined


def refine(posed: Posed, start: Start, monitor: Monitor) -> Fitted:
    """Fit the gains and positions of the sound sensors, settle the tilt, and take the levels from the powers."""
    sound, wavenumbers, sensors = start.sound, posed.wavenumbers, posed.kept[start.sound]
    # In the same frame as the coarse fit, so that its places still hold.
    coarse = replace(start.coarse, logs=start.coarse.logs[:, sound], signs=start.coarse.signs[sound])
    aperture, scenes, late = (
        posed.aperture.of_sensors(sound),
        start.scenes.of_sensors(sound),
        late_sounds(posed.decays, sensors),
    )
    refined = refined_fit(posed.rig, sensors, aperture, scenes, wavenumbers, coarse, posed.near, late, monitor)
    tilted = with_tilt(posed.rig, refined, wavenumbers, late)
    levels = fit_levels(refined.aperture, refined.scenes, wavenumbers, refined.is_ranged, tilted.refined.fit)
    return Fitted(posed, start, tilted, levels)
