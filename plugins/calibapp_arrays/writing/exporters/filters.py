"""The corrections as FIR taps, for CamillaDSP and miniDSP."""

import io
import json
import re
from dataclasses import replace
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
    unit,
    verdict_line,
)
from calibapp_arrays.writing.exporters.suits import SAMPLE_RATE, needs_band, sample_rate
from calibapp_arrays.writing.fir import design, held_at, taps_for

_TAPS = Option(
    "taps", "int", None, "The length of each filter; chosen from the band if not given", minimum=16, maximum=65536
)
# The Flex and the 2x4 HD.
_MINIDSP_RATE = 96000.0
_MINIDSP_OUTPUTS = 4
_MINIDSP_TOTAL_TAPS = 4096
_MINIDSP_MOST_TAPS = 2048
_PLAIN_NAME = re.compile(r"\w[\w .-]*")  # no shell does anything with these between double quotes
_FEWEST_TAPS = 16
_CLOSE_DB = 0.1  # about what a good table is right within
_CLOSE_DEGREES = 1.0  # likewise


class FirExporter(Exporter):
    summary = "FIR taps in one float WAV, with a fragment of CamillaDSP's configuration in YAML beside it."
    extensions = (".wav",)
    options = (
        _TAPS,
        SAMPLE_RATE,
        Option("camilladsp", "int", 3, "CamillaDSP's major version; 3 serves later ones too", minimum=2),
        *CHANNEL_OPTIONS,
    )

    def objection(self, calibration: Calibration) -> str | None:
        return needs_band(calibration)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        import soundfile

        calibration, unused = by_channel(calibration, settings)
        rate = sample_rate(calibration, settings["sample_rate"])
        filters, notes = _designed(calibration, rate, settings["taps"] or taps_for(calibration, rate))
        buffer = io.BytesIO()
        with soundfile.SoundFile(buffer, "w", round(rate), len(filters), "FLOAT", format="WAV") as file:
            file.comment = verdict_line(calibration)
            file.write(filters.T)
        is_old = settings["camilladsp"] == 2
        use = (
            f"The YAML is a fragment for CamillaDSP {'version 2' if is_old else 'version 3 and later'}. To load it, "
            f"merge it into a configuration whose devices have samplerate {rate:g} and {len(filters)} channels, "
            "before any mixer, and keep the WAV beside that."
        )
        lines = [
            f"# {verdict_line(calibration)}",
            f"# {use}",
            f"# Corrections for {rate:g} Hz only: CamillaDSP ignores the WAV's rate.",
            "filters:",
        ]
        for channel in range(len(filters)):
            parameters = f"{{type: Wav, filename: {json.dumps(target.name, ensure_ascii=False)}, channel: {channel}}}"
            lines += [f"  calib_{channel}:", "    type: Conv", f"    parameters: {parameters}"]
        lines.append("pipeline:")
        for channel in range(len(filters)):
            where = f"channel: {channel}" if is_old else f"channels: [{channel}]"
            lines.append(f"  - {{type: Filter, {where}, names: [calib_{channel}]}}")
        fragment = "\n".join([*lines, ""]).encode("utf-8", "replace")
        return Export(buffer.getvalue(), (*notes, *unused, _with_ffmpeg(target, rate), use), {".yml": fragment})


class MiniDspExporter(Exporter):
    summary = "A folder of miniDSP FIR files: float32, one per channel, at the device's rate and within its taps."
    options = (
        _TAPS,
        replace(
            SAMPLE_RATE,
            default=_MINIDSP_RATE,
            help="The rate at which the device runs, whatever is fed to it",
            inherited=False,
        ),
        Option("total_taps", "int", _MINIDSP_TOTAL_TAPS, "How many taps all channels may have together", minimum=16),
        *CHANNEL_OPTIONS,
    )

    def objection(self, calibration: Calibration) -> str | None:
        return needs_band(calibration)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        calibration, unused = by_channel(calibration, settings)
        count, rate = len(calibration.sensors), sample_rate(calibration, settings["sample_rate"])
        most = min(settings["total_taps"] // count // 2 * 2, _MINIDSP_MOST_TAPS)
        if (settings["taps"] or _FEWEST_TAPS) > most:
            raise InputError(
                "option taps",
                f"with {count} channels and {settings['total_taps']} taps in all, each can have at most {most}",
                "Give fewer, or set total_taps to what your devices have.",
            )
        filters, notes = _designed(calibration, rate, settings["taps"] or min(taps_for(calibration, rate), most))
        if count > _MINIDSP_OUTPUTS:
            notes += (f"A Flex or 2x4 HD has {_MINIDSP_OUTPUTS} outputs, and there are {count} channels.",)
        use = (
            "To load them: in the device console, open each output's FIR block, choose the file with its number, and "
            f"give it {filters.shape[1]} taps. The device must run at {rate:g} Hz; a Flex or 2x4 HD runs at 96000 Hz."
        )
        digits = max(len(str(count)), 2)
        files = {f"ch{number:0{digits}}.bin": taps.astype("<f4").tobytes() for number, taps in enumerate(filters, 1)}
        return Export(files, (*notes, *unused, use))


def _with_ffmpeg(target: Path, rate: float) -> str:
    """Left to itself, ffmpeg scales the filters. How to stop that depends on its version."""
    name = f'"{target.name}"' if _PLAIN_NAME.fullmatch(target.name) else "FILTERS.wav"
    return (
        f"To filter a {rate:g} Hz recording with ffmpeg, run: "
        f"ffmpeg -i in.wav -i {name} -filter_complex afir=irnorm=-1 -c:a pcm_f32le out.wav "
        "(if it has no irnorm, as version 5, write afir=gtype=none:wet=0.5). Its defaults give the wrong level."
    )


def _designed(calibration: Calibration, rate: float, taps: int) -> tuple[Array, tuple[str, ...]]:
    """The filters, and notes on their delay and on any shortfall in matching the table."""
    calibration = held_at(calibration, rate)
    assert calibration.frequencies is not None
    filters = design(calibration, rate, taps)
    realised = filters @ np.exp(-2j * np.pi * np.outer(np.arange(taps) - taps // 2, calibration.frequencies) / rate)
    errors = np.log(realised / calibration.corrections)
    level, phase = 20 / np.log(10) * np.abs(errors.real).max(), np.degrees(np.abs(errors.imag).max())
    if np.abs(np.angle(unit(np.exp(errors)).mean(axis=1))).max() > 1 or np.abs(errors.real.mean(axis=1)).max() > 1:
        cause = f"{taps} taps at {rate:g} Hz cannot hold this table's delays"
        raise InputError("option taps", cause, "Give more taps, or set the lags in the device's own delay blocks.")
    notes = [f"The filters have {taps} taps at {rate:g} Hz and delay every channel by {taps // 2} samples."]
    if level > _CLOSE_DB or phase > _CLOSE_DEGREES:
        notes.append(f"They are too short for this table, and miss it by up to {level:.2f} dB and {phase:.1f} degrees.")
    return filters, tuple(notes)
