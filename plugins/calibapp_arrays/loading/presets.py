"""Common hardware, by name. Each entry cites the figures that it is taken from."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Array, Geometry

_ODAS = "the ODAS project's"
_SAF = "the Spatial Audio Framework's array presets"
# (azimuth, elevation) in degrees, channel by channel.
_A_FORMAT = [(45, 35.26), (-45, -35.26), (135, -35.26), (-135, 35.26)]
_ZYLIA = [
    (0, 90), (0.2, 48.1), (120.1, 48.1), (-119.9, 48.2), (-82.2, 19.4), (-37.6, 19.4), (37.9, 19.4), (82.3, 19.4),
    (157.9, 19.4), (-157.6, 19.4), (-142.1, -19.4), (-97.7, -19.4), (-22.1, -19.4), (22.4, -19.4), (97.8, -19.4),
    (142.4, -19.4), (-179.8, -48.1), (-59.9, -48.1), (60.1, -48.2),
]  # fmt: skip
_EIGENMIKE = [
    (0, 21), (32, 0), (0, -21), (328, 0), (0, 58), (45, 35), (69, 0), (45, -35), (0, -58), (315, -35), (291, 0),
    (315, 35), (91, 69), (90, 32), (90, -31), (89, -69), (180, 21), (212, 0), (180, -21), (148, 0), (180, 58),
    (225, 35), (249, 0), (225, -35), (180, -58), (135, -35), (111, 0), (135, 35), (269, 69), (270, 32), (270, -32),
    (271, -69),
]  # fmt: skip
_UMA16 = [
    (21, -63), (63, -63), (21, -21), (63, -21), (21, 21), (63, 21), (21, 63), (63, 63),
    (-63, 63), (-21, 63), (-63, 21), (-21, 21), (-63, -21), (-21, -21), (-63, -63), (-21, -63),
]  # fmt: skip


def _on_sphere(radius: float, angles: Array) -> Array:
    azimuth, elevation = np.radians(angles).T
    flat = np.cos(elevation)
    return (radius * np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=1)).round(6)


def _ring(radius: float, first: float, step: float) -> Array:
    return _on_sphere(radius, np.array([(first + turn, 0) for turn in np.arange(0, np.copysign(360, step), step)]))


def _preset(name: str, what: str, source: str, positions: Array, first: int = 1, **options: str) -> Geometry:
    channels = tuple(range(first, first + len(positions)))
    note = f"{what}, on channels {first}-{channels[-1]}; from {source}."
    return Geometry(path=Path(name), positions=positions, channels=channels, options=options, notes=(note,))


PRESETS = {
    preset.path.name: preset
    for preset in (
        _preset(
            "respeaker-usb",
            "ReSpeaker USB Mic Array v2.0 with the 6-channel firmware",
            f"{_ODAS} respeaker_usb_4_mic_array.cfg",
            _ring(0.032, 180, 90),
            2,
        ),
        _preset(
            "respeaker-4",
            "ReSpeaker 4-Mic Array for Raspberry Pi",
            f"{_ODAS} respeaker_4_mic_array.cfg",
            _ring(0.0405, 180, -90),
        ),
        _preset(
            "respeaker-6",
            "ReSpeaker 6-Mic Circular Array",
            f"{_ODAS} respeaker_6_mic_array.cfg",
            _ring(0.0463, 120, 60),
        ),
        _preset(
            "uma-8",
            "miniDSP UMA-8 with the raw firmware",
            f"{_ODAS} minidsp.cfg",
            np.vstack([np.zeros(3), _ring(0.043, 90, -60)]),
        ),
        _preset(
            "uma-16",
            "miniDSP UMA-16",
            "Acoular's minidsp_uma-16.xml",
            np.pad(np.array(_UMA16) / 1000, ((0, 0), (0, 1))),
        ),
        _preset(
            "eigenmike", "Eigenmike em32, a rigid sphere", _SAF, _on_sphere(0.042, np.array(_EIGENMIKE)), body="sphere"
        ),
        _preset("zylia", "Zylia ZM-1 (1D), a rigid sphere", _SAF, _on_sphere(0.049, np.array(_ZYLIA)), body="sphere"),
        _preset(
            "ambeo",
            "Sennheiser Ambeo, four cardioids in A-format",
            _SAF,
            _on_sphere(0.014, np.array(_A_FORMAT)),
            directivity="cardioid",
        ),
    )
}
