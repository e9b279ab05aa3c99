"""The compRangeBiasAndRxChanPhase line of a TI mmWave configuration."""

from pathlib import Path

import numpy as np

from calibapp.plugin import (
    CHANNEL_OPTIONS,
    Array,
    Calibration,
    Export,
    Exporter,
    InputError,
    Option,
    Settings,
    by_channel,
    find_sensors,
    numbered,
    verdict_line,
)
from calibapp_arrays.writing.exporters.suits import needs_array

_LARGEST = 32767 / 32768  # the firmware clips to this without a word
_LONGEST_LINE = 255  # the demo's command reader drops the rest
_RECEIVERS = 4
_MOST_TRANSMITTERS = 3


class MmWaveExporter(Exporter):
    summary = "TI mmWave's compRangeBiasAndRxChanPhase line, scaled so that the largest is 1."
    extensions = (".cfg",)
    options = (
        Option(
            "range_bias",
            "float",
            None,
            "Your radar's range bias; the one found, or in its .cfg, or else 0",
            "m",
            minimum=-100,
            maximum=100,
        ),
        Option("tx", "int", None, "The number of transmitters, to check the channel count", minimum=1),
        Option("rx", "int", None, "The number of receivers, to check the channel count", minimum=1),
        Option("tx_order", "text", None, "The physical transmitters in the order recorded, such as 1,3,2"),
        Option("rx_order", "text", None, "The physical receivers that were recorded, if not all four", advanced=True),
        Option("slots", "text", None, "The chip's channels: 8 on the xWR16xx, 12 on others", choices=("8", "12")),
        *CHANNEL_OPTIONS,
    )

    def objection(self, calibration: Calibration) -> str | None:
        return needs_array(calibration) or (
            "it is for a radar's channels at one frequency" if calibration.corrections.shape[1] > 1 else None
        )

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        calibration, unused = by_channel(calibration, settings)
        settings, is_measured = _with_findings(settings, calibration.findings), "range_bias_m" in calibration.findings
        recorded, transmitters = _slots(len(calibration.sensors), settings)
        count = int(settings["slots"] or (8 if sorted(recorded) == list(range(8)) else 12))
        if recorded.max() >= count:
            raise InputError("option slots", f"a chip with {count} has no third transmitter", "Give 12.")
        corrections = np.ones(count, complex)
        corrections[recorded] = calibration.corrections[:, 0]
        scaled = corrections / np.abs(corrections).max()
        pairs = np.clip(np.stack([scaled.real, scaled.imag], axis=1), -1, _LARGEST).ravel()
        # Five decimals are finer than the firmware's Q15, and four are nearly as fine.
        line = next(
            line for digits in (5, 4) if len(line := _line(settings["range_bias"], pairs, digits)) <= _LONGEST_LINE
        )
        source = "TI's stock 3-D profile fires 1,3,2; say so with --set tx_order=1,3,2."
        if "tx_order" in calibration.findings:
            source = "The line goes by physical transmitter, so it serves any order of firing."
        notes = (
            *unused,
            f"The recorded channels were taken as transmitter(s) {','.join(map(str, transmitters + 1))} in turn.",
            source,
            f"The line has {count} slots, for {'an xWR16xx' if count == 8 else 'a chip with three transmitters'}; "
            f"--set slots changes that. The range bias, {settings['range_bias']:g} m, is "
            f"{'as found or configured' if is_measured else 'not calibrated here'}.",
            "To load it: replace the compRangeBiasAndRxChanPhase line of your .cfg, before sensorStart.",
        )
        return Export(f"% {verdict_line(calibration)}\n% Corrections, not responses.\n{line}\n".encode(), notes)


def _with_findings(settings: Settings, findings: Settings) -> Settings:
    """What the user did not give is taken from the capture's .cfg, or from the fit."""
    orders = {key: settings[key] or ",".join(map(str, findings.get(key, ()))) for key in ("tx_order", "rx_order")}
    for key, order in orders.items():
        recorded = ",".join(map(str, findings.get(key, ())))
        if recorded and order.replace(" ", "") != recorded and "-" not in order:
            cause = f"the calibration's own capture was recorded in the order {recorded}"
            raise InputError(
                f"option {key}", cause, "Leave it out: the line goes by physical antenna, and serves any order."
            )
    bias = findings.get("range_bias_m", 0.0) if settings["range_bias"] is None else settings["range_bias"]
    return {**settings, **orders, "range_bias": bias}


def _slots(channels: int, settings: Settings) -> tuple[Array, Array]:
    """Each recorded channel's slot, and the transmitters (from 0) in the order recorded."""
    transmitters = find_sensors("tx_order", settings["tx_order"], numbered(_MOST_TRANSMITTERS))
    receivers = find_sensors("rx_order", settings["rx_order"], numbered(_RECEIVERS))
    tx = len(transmitters) or settings["tx"]
    rx = len(receivers) or settings["rx"] or (channels // tx if tx else _RECEIVERS)
    tx = tx or channels // rx
    counted = settings["tx"] in (None, tx) and settings["rx"] in (None, rx)
    if tx * rx != channels or tx > _MOST_TRANSMITTERS or rx > _RECEIVERS or not counted:
        raise InputError(
            "format ti-mmwave",
            f"no chip, with these transmitters and receivers, gives the {channels} channels calibrated",
            "A chip has up to 3 transmitters and 4 receivers. Calibrate all of one chip's channels, or set tx and rx.",
        )
    order = np.array(transmitters or range(tx))
    slots = (_RECEIVERS * order[:, None] + np.array(receivers or range(rx))).ravel()
    if len(set(slots)) < len(slots):
        raise InputError("options tx_order and rx_order", "an antenna is listed twice", "List each once.")
    return slots, order


def _line(bias: float, pairs: Array, digits: int) -> str:
    values = (f"{value:.{digits}f}" for value in np.trunc(pairs * 10**digits) / 10**digits + 0.0)
    return f"compRangeBiasAndRxChanPhase {bias:.7f} {' '.join(values)}"
