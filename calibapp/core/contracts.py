"""The four kinds of plugin. An entry point names a subclass; its name there is the plugin's name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration, Checkup, Wiring
from calibapp.core.errors import InputError
from calibapp.core.evidence import Estimate, Fault, Sensitivity
from calibapp.core.guiding import Guide
from calibapp.core.options import Option, Settings
from calibapp.core.preview import Preview
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.core.recording import Geometry, Inputs, Recording


class Plugin:
    """What all plugins share. Methods that take `settings` get a value for each of their `options`."""

    name: str = ""
    summary: str = ""
    options: tuple[Option, ...] = ()


class Reader(Plugin, ABC):
    """Turns a file into a `Recording`; a reader whose `role` is "geometry" returns a `Geometry`.

    Of several readers that recognise a file, the one with the highest `priority` reads it.
    """

    priority: int = 0
    role: Literal["recording", "geometry"] = "recording"
    extensions: tuple[str, ...] = ()

    def recognises(self, path: Path, head: bytes) -> bool:
        """Whether this file, which starts with `head`, is surely this format, whatever its extension."""
        return False

    def parts(self, path: Path) -> tuple[Path, ...]:
        """Other files that this one, which has one of `extensions`, brings with it. Must be quick."""
        return ()

    @abstractmethod
    def read(self, path: Path, settings: Settings) -> Recording:
        """Read the file, or raise `InputError`."""


@dataclass(frozen=True, eq=False)
class Run:
    """What one pass is asked for. `kept` indexes the sensors to use; `solve` runs the chosen `backend`.

    `seconds` says how long that backend expects to take on a problem: infinity if it declines.
    `reference` is the place in `kept` of the sensor that the user trusts, if there is one.
    `left_out` are stretches that the rest of the input outvoted, each as a take and a first and last time.
    """

    kept: Array
    solve: Callable[[Problem, Monitor], Solution]
    seconds: Callable[[Problem], float]
    refine: bool = True
    assess: bool = True
    reference: int | None = None
    left_out: tuple[tuple[int, float, float], ...] = ()
    backend: str = "auto"

    def uses(self, takes: Array, times: Array) -> Array:
        """A mask of the moments that are not left out."""
        used = np.ones(len(times), bool)
        for take, first, last in self.left_out:
            used &= (takes != take) | (times < first) | (times > last)
        return used

    def share(self, problem: Problem) -> float:
        """How much of a pass's progress to give to the backend, if the model's own work takes a second or two."""
        seconds = min(self.seconds(problem) * problem.repeats, 1e6)
        return max(seconds / (seconds + 2), 0.3)


class Task(ABC):
    """One model's view of one set of inputs.

    `faults` are the sensors, by index, that are plainly broken before any solving. `reference` names a
    sensor that the inputs mark as trusted. `notes` reach the user. `estimate` is called again whenever
    its evidence shows more faulty sensors. Unless it `needs_reference`, a faulty reference is replaced, with a note.
    `unused` are columns that are no sensors, such as a battery; excluding one is no error.
    With a `sensitivity`, calibapp makes the table absolute.
    """

    sensors: tuple[str, ...]
    positions: Array | None = None
    faults: Mapping[int, Fault] = MappingProxyType({})
    reference: str | None = None
    notes: tuple[str, ...] = ()
    needs_reference: bool = False
    unused: tuple[str, ...] = ()
    sensitivity: Sensitivity | None = None

    @abstractmethod
    def typical_problems(self) -> tuple[Problem, ...]:
        """Problems of the sizes and kinds that `estimate` can pose. A backend must accept one of them.

        There are none if no backend is used.
        """

    @abstractmethod
    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        """Corrections for the sensors in `run.kept`. The calibration's `method` names any refinement."""

    def wiring(self, kept: Array) -> Wiring | None:
        """Where every sensor was recorded. `kept` are those that took part."""
        return None

    def preview(self) -> Preview | None:
        """A look at the inputs, for the window."""
        return None


@dataclass(frozen=True, eq=False)
class Outline:
    """What the window shows of some inputs before they are calibrated. The fields are as in a `Task`."""

    sensors: tuple[str, ...]
    typical_problems: tuple[Problem, ...]
    preview: Preview | None = None
    positions: Array | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Simulation:
    """The files that a model simulated, and what to pass to `calibrate` with them."""

    files: tuple[Path, ...]
    truth: Calibration
    geometry: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


class Model(Plugin, ABC):
    """Knows what a sensor, a signal and an atom are in one field. `sensor_noun` labels plots.

    A model that `keeps_format` can write corrected data in the format of any recording that has a `rewrite`.
    `presets` are geometries that `--geometry NAME` gives. `attachments` name path options whose files a reader opens.
    `opens_on` is the picture that the window shows first.
    """

    sensor_noun: str = "Sensor"
    takes_geometry: bool = False
    simulation_options: tuple[Option, ...] = ()
    output_extensions: tuple[str, ...] = ()
    keeps_format: bool = False
    presets: Mapping[str, Geometry] = MappingProxyType({})
    attachments: tuple[str, ...] = ()
    opens_on: Literal["sensors", "comparison"] = "sensors"

    @abstractmethod
    def claims(self, inputs: Inputs, given: Settings) -> bool:
        """Whether these inputs, with the options that the user gave, are evidently meant for this model."""

    @abstractmethod
    def prepare(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
        """Check the inputs and take from them what the estimate needs."""

    def outline(self, inputs: Inputs, settings: Settings) -> Outline | None:
        """A quick look at inputs that would be slow to `prepare`. The window then puts that off until it calibrates."""
        return None

    def check(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Checkup:
        """Look quickly at the wiring alone."""
        raise InputError(f"model {self.name}", "it has no wiring to check", "Calibrate the files instead.")

    def guide(self, geometry: Geometry, settings: Settings, rate: float, channels: int) -> Guide | None:
        """A guide for a live recording of that many `channels`, if this model has one."""
        return None

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> tuple[str, ...] | None:
        """Write the corrected data to `target`, and return any notes on what was lost.

        `target` has one of `output_extensions` or the input's own. It lies in a temporary folder, and whatever
        else is written there ends up beside it.
        """
        raise InputError(f"model {self.name}", "it cannot write corrected data", "Export a table.")

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        """Write a simulated recording into `folder`. `settings` are for `simulation_options`."""
        raise InputError(f"model {self.name}", "it has no simulator", "Choose another model.")


class Backend(Plugin, ABC):
    """Finds the gains of one `Problem`."""

    convex: bool = False

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        """Why this backend cannot serve `problem`, or None if it can. Must be quick."""
        return None

    def expected_seconds(self, problem: Problem) -> float | None:
        """A rough guess at the time that `solve` will take."""
        return None

    @abstractmethod
    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        """Solve, calling `monitor.report` often. The same input must give the same output."""


@dataclass(frozen=True)
class Export:
    """An exporter's output: one file's bytes, or named files for a folder.

    `beside` holds companion files, by the extension that replaces the target's. `notes` say what was lost,
    and the last of them how to load it.
    """

    content: bytes | Mapping[str, bytes]
    notes: tuple[str, ...] = ()
    beside: Mapping[str, bytes] = field(default_factory=dict)


class Exporter(Plugin, ABC):
    """Turns a calibration into bytes. calibapp does the writing, atomically and never over an input.

    With no `extensions` the target is a folder. A "record" may be written whatever the verdict.
    Unless it `holds_range_track`, the user is told when an ISAR result has one.
    """

    extensions: tuple[str, ...] = ()
    holds: Literal["correction", "response", "positions", "record"] = "correction"
    holds_range_track: bool = False

    def objection(self, calibration: Calibration) -> str | None:
        """Why this format does not suit `calibration`, or None if it does."""
        return None

    @abstractmethod
    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        """The contents for `target`, which is given only for its name."""
