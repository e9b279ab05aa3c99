"""Model `network`: a sensor is a node and a signal is a time step."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    VARIABLE,
    Array,
    Calibration,
    ChoiceNeeded,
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
    list_names,
    numbered,
    pick_variable,
)
from calibapp_networks import simulate
from calibapp_networks.fitting.task import NetworkTask
from calibapp_networks.loading.choosing import check_several_nodes, listed, matching, one_quantity
from calibapp_networks.loading.logs import Log, all_logs
from calibapp_networks.loading.placing import node_positions
from calibapp_networks.loading.readings import aligned
from calibapp_networks.writing.correct import corrected_columns, node_of, write_tables

_MOST_NODES = 2000


class NetworkModel(Model):
    summary = "Logging nodes, collocated or deployed: a gain and an offset each."
    opens_on = "comparison"
    options = (
        Option("quantity", "text", None, "What to calibrate: a heading or part of one, or several with commas between"),
        Option(
            "time",
            "text",
            None,
            "The dates to use, such as 2024-06-02,2024-06-10; NODE= before them is for that node",
            inherited=False,
        ),
        Option("deployed", "bool", False, "The nodes stand at different sites; a geometry says so too"),
        Option(
            "covariates",
            "text",
            None,
            "What else the nodes answer to, against a reference, such as humidity,temperature",
        ),
        Option(
            "clock_offset",
            "text",
            None,
            "Hours that clocks are ahead, such as monitor=-5; find searches even within one table",
            advanced=True,
        ),
        *(
            Option(f"{role}_column", "text", None, f"The column that holds {what}, if that is not clear", advanced=True)
            for role, what in (
                ("time", "the time"),
                ("node", "the node's name"),
                ("quantity", "the quantity's name"),
                ("value", "the readings"),
            )
        ),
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
        every = _logs(inputs, settings, nodes, monitor.part(0, 0.5))
        logs = one_quantity(every, settings["quantity"], inputs.reference)
        check_several_nodes(logs, every, settings["quantity"])
        if len(names := {log.name for log in logs}) > _MOST_NODES:
            raise InputError(
                logs[0].table.path,
                f"it has {len(names)} nodes, over the limit of {_MOST_NODES}",
                "Calibrate it in parts.",
            )
        readings = aligned(
            logs, _covariates(every, settings["covariates"]), inputs.reference, settings, monitor.part(0.5, 1)
        )
        readings = replace(readings, notes=(_taken(logs, every, readings.names), *readings.notes))
        is_deployed = settings["deployed"] or logs[0].is_placed
        task = NetworkTask(readings, node_positions(readings, inputs.geometry), settings["windows"], is_deployed)
        task.unused = tuple({name for log in every for name in (log.name, log.heading)} - set(task.sensors))
        return task

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> tuple[str, ...]:
        every = _logs(inputs, settings, len(calibration.sensors), monitor, calibration.sensors)
        known = [log for log in every if node_of(calibration, log) is not None]
        logs = one_quantity(known if known and not settings["quantity"] else every, settings["quantity"])
        if len(logs) == 1:  # alone, one node's file can look like a wide table
            logs = [replace(logs[0], aliases=logs[0].aliases + logs[0].file_names)]
        terms = {name for own in calibration.findings.get("covariates", {}).values() for name in own}
        changes, notes = corrected_columns(
            calibration, logs, {name: matching(every, [name], "covariates") for name in terms}
        )
        corrected = {log.name for log in logs}
        others = [
            log.name
            for log in every
            if log.name not in corrected and log.kind == logs[0].kind and log.quantity == logs[0].quantity
        ]
        unknown = (f"Not in the calibration, and so unchanged: {list_names(others)}.",) if others else ()
        return notes + unknown + write_tables(changes, logs, target)

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        return simulate.simulate(folder, settings, seed)


def _logs(
    inputs: Inputs, settings: Settings, nodes: int | None, monitor: Monitor, names: tuple[str, ...] = ()
) -> list[Log]:
    return all_logs(
        [_as_table(recording, settings, nodes) for recording in inputs.recordings], settings, monitor, names
    )


def _covariates(logs: list[Log], text: str | None) -> dict[str, list[Log]]:
    found = {name: matching(logs, [name], "covariates") for name in listed(text or "", logs)}
    for name in (name for name, own in found.items() if not own):
        raise ChoiceNeeded(
            logs[0].table.path,
            f"it has no quantity {name!r}",
            "covariates",
            list(dict.fromkeys(log.quantity for log in logs)),
        )
    return found


def _taken(logs: list[Log], every: list[Log], nodes: tuple[str, ...]) -> str:
    quantities = list(dict.fromkeys(log.quantity for log in logs if log.quantity))
    taken = {log.heading for log in logs}
    unused = list(dict.fromkeys(log.heading for log in every if log.heading not in taken))
    return (
        f"Took {list_names(quantities) or 'the readings'} of {len(nodes)} nodes ({list_names(nodes)}), with "
        f"{logs[0].taken}." + (f" Not used: {list_names(unused)}." if unused else "")
    )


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
        rounded = (
            (f"{name} holds whole numbers, so the corrected readings were rounded.",)
            if values.dtype.kind != "f"
            else ()
        )
        return rounded + recording.rewrite(target, {name: new if by_rows else new.T})

    return Table(
        rewrite=rewrite if recording.rewrite else None,
        suffixes=recording.suffixes,
        path=recording.path,
        headings=("step", *numbered(len(rows))),
        columns=(np.arange(rows.shape[1], dtype=float), *rows),
    )
