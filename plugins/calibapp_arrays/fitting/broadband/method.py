"""Broadband calibration from start to finish. Stage 1 is `preparation.listen`, and the others are called here."""

from collections.abc import Callable

from calibapp.plugin import Array, Estimate, Fault, Monitor, Preview, Problem, Run, Task, Wiring
from calibapp_arrays.fitting.broadband.listening.heard import Heard
from calibapp_arrays.fitting.broadband.refining.fitted import refine
from calibapp_arrays.fitting.broadband.starting import probes
from calibapp_arrays.fitting.broadband.starting.faults import plain_faults
from calibapp_arrays.fitting.broadband.starting.posing import pose
from calibapp_arrays.fitting.broadband.starting.start import FIRST_BINS, start
from calibapp_arrays.fitting.broadband.tabulating.estimate import tabulate
from calibapp_arrays.fitting.broadband.weighing.weighed import weigh


class BroadbandTask(Task):
    """Each sensor's frequency response, from scenes with one source each."""

    def __init__(self, heard: Heard, notes: tuple[str, ...], preview: Callable[[], Preview] | None = None) -> None:
        self.heard, self._preview = heard, preview
        self.sensors, self.positions, self.notes = heard.rig.sensors, heard.rig.positions, notes
        self.faults = heard.wiring.faults | self.plain_faults()

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        started = 0.9 * run.share(probes.typical(self.heard.scenes, FIRST_BINS))  # of the progress bar
        posed = pose(self.heard, run, monitor.part(0, 0.02, "Placing sources"))
        first = start(posed, run, monitor.part(0.02, started))
        fitted = refine(posed, first, monitor.part(started, 0.9, "Refining"))
        weighed = weigh(self.heard, fitted, may_shrink=run.refine)
        return tabulate(self.heard, fitted, weighed, run, monitor.part(0.9, 1, "Widening the band"))

    def plain_faults(self) -> dict[int, Fault]:
        return plain_faults(self.heard.scenes)

    def preview(self) -> Preview | None:
        return self._preview and self._preview()

    def wiring(self, kept: Array) -> Wiring:
        return self.heard.rig.wiring

    def typical_problems(self) -> tuple[Problem, ...]:
        return (probes.typical(self.heard.scenes, FIRST_BINS),)
