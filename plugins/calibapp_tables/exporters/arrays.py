"""The corrections as named arrays, for programs: JSON, NumPy and MATLAB."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Calibration, Export, Exporter, Settings, Wiring

_MEANING = "corrected = correction x recorded + offset; correction is sensors x frequencies"
_TRACK = (
    "also multiply sample k of each pulse's range spectrum (N samples) by exp(2j pi range_shift f), "
    "where f is (k - band_centre) / N, wrapped into -0.5 to 0.5"
)


class JsonExporter(Exporter):
    summary = "The corrections, their uncertainty and the verdict as JSON."
    extensions = (".json",)
    holds_range_track = True

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        fields = _fields(calibration)
        correction = fields.pop("correction")
        fields |= {"correction_re": correction.real, "correction_im": correction.imag}
        plain = {
            name: np.where(np.isfinite(value), value, None).tolist() if isinstance(value, np.ndarray) else value  # type: ignore[call-overload]
            for name, value in fields.items()
        }
        return Export(
            json.dumps(plain, indent=1, allow_nan=False).encode(), (f"Load it with any JSON parser; {_MEANING}.",)
        )


class NpzExporter(Exporter):
    summary = "The same as NumPy arrays."
    extensions = (".npz",)
    holds_range_track = True

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        buffer = io.BytesIO()
        np.savez(buffer, **_fields(calibration))
        return Export(buffer.getvalue(), (f"Load it with numpy.load; {_MEANING}.",))


class MatExporter(Exporter):
    summary = "The same as MATLAB variables."
    extensions = (".mat",)
    holds_range_track = True

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        from scipy.io import savemat

        buffer = io.BytesIO()
        cells = {
            name: np.array(value, object) if isinstance(value, list) else value
            for name, value in _fields(calibration).items()
        }
        savemat(buffer, cells, oned_as="column")
        return Export(buffer.getvalue(), (f"Load it with MATLAB's load; {_MEANING}.",))


def _fields(result: Calibration) -> dict[str, Any]:
    unknown = np.full(result.corrections.shape, np.nan)
    wiring = result.wiring or Wiring(())
    return {
        "meaning": _MEANING,
        "verdict": result.verdict or "not assessed",
        "reasons": list(result.reasons),
        "sensor": list(result.sensors),
        "channel": np.array(wiring.channels or range(1, len(result.sensors) + 1)),
        "unit": list(wiring.units or [result.offset_unit] * len(result.sensors)),
        **{key: np.array(result.findings[key]) for key in ("tx_order", "rx_order") if key in result.findings},
        "offset_unit": result.offset_unit,
        "status": list(result.status),
        "frequency_hz": np.zeros(0) if result.frequencies is None else result.frequencies,
        "correction": result.corrections,
        "offset": np.zeros(len(result.sensors)) if result.offsets is None else result.offsets,
        "sigma_db": unknown if result.sigma_db is None else result.sigma_db,
        "sigma_deg": unknown if result.sigma_deg is None else result.sigma_deg,
        **_range_track(result),
    }


def _range_track(result: Calibration) -> dict[str, Any]:
    """Of an ISAR result, in range bins. Results of earlier releases do not say where the band's middle is."""
    if "range_shift" not in result.summary:
        return {}
    centre = {"band_centre": result.diagnostics["band_centre"]} if "band_centre" in result.diagnostics else {}
    return {"range_shift": np.nan_to_num(result.summary["range_shift"]), "range_shift_meaning": _TRACK, **centre}
