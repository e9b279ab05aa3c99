"""What a TI mmWave .cfg says of a capture's shape and sweep."""

from dataclasses import dataclass
from pathlib import Path

from calibapp.plugin import InputError, parse_number

MOST_BYTES = 2**18
_CURE = "Give the .cfg that the capture was made with."
_FEWEST_ARGUMENTS = {
    "channelCfg": 2,
    "profileCfg": 11,
    "chirpCfg": 8,
    "frameCfg": 4,
    "adcCfg": 2,
    "adcbufCfg": 4,
    "lvdsStreamCfg": 2,
    "compRangeBiasAndRxChanPhase": 1,
}
_MOST_CHIRPS = 512
_LARGEST = 1e9  # no setting of the chip comes near it


@dataclass(frozen=True)
class RadarConfig:
    """`transmitters` are physical ones, from 1, in the order that they fire.

    The rest is in hertz, seconds and metres.
    """

    receivers: tuple[int, ...]
    transmitters: tuple[int, ...]
    loops: int
    samples: int
    frequency: float
    slope: float
    sample_rate: float
    is_interleaved: bool
    q_first: bool
    range_bias: float


def read_config(path: Path) -> RadarConfig:
    lines = _commands(path)
    if missing := [name for name in ("channelCfg", "profileCfg", "chirpCfg", "frameCfg") if name not in lines]:
        raise InputError(path, f"it has no {missing[0]} line", _CURE)
    first, last, loops = map(int, lines["frameCfg"][-1][:3])
    chirps = [
        next((one for one in reversed(lines["chirpCfg"]) if one[0] <= number <= one[1]), None)
        for number in range(first, min(last, first + _MOST_CHIRPS) + 1)
    ]
    masks = [0 if chirp is None else int(chirp[7]) for chirp in chirps]
    profiles = {one[0]: one for one in lines["profileCfg"]}
    used = {chirp[2] for chirp in chirps if chirp}
    if (
        not masks
        or not set(masks) <= {1, 2, 4}
        or len(set(masks)) < len(masks)
        or len(used) != 1
        or not used <= set(profiles)
    ):
        cause = "its chirps are not one transmitter each, in turn, on one profile"
        raise InputError(path, cause, "Capture with such a profile, or save the cube as .npy.")
    if lines.get("adcCfg", [[2, 1]])[-1][1] == 0 or lines.get("lvdsStreamCfg", [[0, 0]])[-1][1]:
        raise InputError(path, "it captures real samples, or adds headers", "Capture complex samples with no headers.")
    _, gigahertz, _, wait, _, _, _, slope, _, samples, rate = profiles[used.pop()][:11]
    receivers = tuple(number + 1 for number in range(4) if int(lines["channelCfg"][-1][0]) >> number & 1)
    if min(loops, samples, rate, gigahertz, len(receivers)) < 1:
        raise InputError(path, "it gives no loops, samples, rate or receivers", _CURE)
    # Counted from the end, as older versions of the line lack its first argument.
    swapped, separate = lines.get("adcbufCfg", [[0, 1, 1]])[-1][-3:-1]
    return RadarConfig(
        receivers,
        tuple(mask.bit_length() for mask in masks),
        loops,
        int(samples),
        1e9 * gigahertz + 1e6 * slope * (wait + 1000 * samples / rate / 2),
        1e12 * slope,
        1e3 * rate,
        not separate,
        bool(swapped),
        lines.get("compRangeBiasAndRxChanPhase", [[0.0]])[-1][0],
    )


def _commands(path: Path) -> dict[str, list[list[float]]]:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(path, "it is over the limit of 256 KiB for a configuration", _CURE)
    found: dict[str, list[list[float]]] = {}
    for number, line in enumerate(path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1").splitlines(), 1):
        name, *words = line.partition("%")[0].split() or [""]
        if name in _FEWEST_ARGUMENTS:
            values = [value for value in map(parse_number, words) if value is not None and abs(value) < _LARGEST]
            if len(values) < max(len(words), _FEWEST_ARGUMENTS[name]):
                raise InputError(path, f"{name} on line {number} lacks some of its numbers", _CURE)
            found.setdefault(name, []).append(values)
    return found
