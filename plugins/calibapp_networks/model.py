"""Model `network`: a sensor is a node and a signal is a time step."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    VARIABLE,
    Array,
    Calibration,
    InputError,
    Inputs,
    Model,
    Monitor,
    Option,
    Recording,
    Settings,
    Simulation,
    Table,
    Task,
    Variables,
    numbered,
    pick_variable,
)
from calibapp_networks import simulate
from calibapp_networks.correct import corrected_columns, write_tables
from calibapp_networks.logs import Log, find_logs
from calibapp_networks.placing import node_positions
from calibapp_networks.readings import aligned
from calibapp_networks.task import NetworkTask

_MOST_NODES = 2000


class NetworkModel(Model):
    summary = "Logging nodes, side by side or spread through a smooth field: a gain and an offset each."
    options = (
        Option("quantity", "text", None, "The column to calibrate, such as O3 (ppb), if there are several"),
        Option(
            "interval",
            "float",
            None,
            "Average readings over this long; by default the slowest node's step",
            "s",
            minimum=1e-6,
        ),
        Option(
            "windows",
            "int",
            None,
            "How many stretches of time to compare for drift",
            minimum=1,
            maximum=100,
            advanced=True,
        ),
        Option(
            "date_order",
            "text",
            None,
            "How to read a date such as 01/02/2024",
            choices=("day-first", "month-first"),
            advanced=True,
        ),
        VARIABLE,
    )
    sensor_noun, takes_geometry = "Node", True
    simulation_options = simulate.OPTIONS
    output_extensions, keeps_format = (".csv",), True

    def claims(self, inputs: Inputs, given: Settings) -> bool:
        first = inputs.recordings[0]
        if not isinstance(first, Table):
            return False
        as_waveform = first.is_finely_sampled or any(given.get(name) for name in ("frequency", "sample_rate", "band"))
        return inputs.geometry is None or not as_waveform

    def prepare(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
        nodes = len(inputs.geometry.positions) if inputs.geometry else None
        logs = _logs(inputs, settings, nodes, monitor.part(0, 0.5))
        if len(logs) > _MOST_NODES:
            raise InputError(
                logs[0].table.path,
                f"it has {len(logs)} nodes, over the limit of {_MOST_NODES}",
                "Calibrate it in parts.",
            )
        readings = aligned(logs, settings["interval"], monitor.part(0.5, 1))
        return NetworkTask(readings, node_positions(readings, inputs.geometry), settings["windows"])

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> tuple[str, ...]:
        logs = _logs(inputs, settings, len(calibration.sensors), monitor)
        changes, notes = corrected_columns(calibration, logs)
        return notes + write_tables(changes, logs, target)

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        return simulate.simulate(folder, settings, seed)


def _logs(inputs: Inputs, settings: Settings, nodes: int | None, monitor: Monitor) -> list[Log]:
    logs = find_logs([_as_table(recording, settings, nodes) for recording in inputs.recordings], settings, monitor)
    if not logs:
        raise InputError(inputs.recordings[0].path, "it has no readings of that quantity", "Check the option quantity.")
    return logs


def _as_table(recording: Recording, settings: Settings, nodes: int | None) -> Table:
    """A table as it is, or an array of evenly spaced readings with time along its longer axis."""
    if isinstance(recording, Table):
        return recording
    if not isinstance(recording, Variables):
        raise InputError(recording.path, "model network cannot use this kind of file", "Give logs as CSV or xlsx.")

    def suits(values: Array) -> bool:
        return values.ndim == 2 and min(values.shape) > 1 and not np.iscomplexobj(values)

    name = pick_variable(recording, settings["variable"], suits, "real readings, nodes x times")
    values = recording.arrays[name]
    if not suits(values):
        raise InputError(
            recording.path, f"its array has shape {values.shape} or is complex", "Give real readings, nodes x times."
        )
    by_rows = len(values) == (nodes if nodes in values.shape else min(values.shape))
    rows = (values if by_rows else values.T).astype(float)

    def rewrite(target: Path, changes: Mapping[int, Array]) -> tuple[str, ...]:
        assert recording.rewrite is not None
        new = np.array([changes.get(number, row) for number, row in enumerate(rows, 1)])
        rounded = (f"{name} holds whole numbers, so the corrected readings were rounded.",) * (values.dtype.kind != "f")
        return rounded + recording.rewrite(target, {name: new if by_rows else new.T})

    return Table(
        rewrite=rewrite if recording.rewrite else None,
        suffixes=recording.suffixes,
        path=recording.path,
        headings=("step", *numbered(len(rows))),
        columns=(np.arange(rows.shape[1], dtype=float), *rows),
    )
