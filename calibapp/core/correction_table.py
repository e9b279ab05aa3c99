"""The rows of the correction table, shared by its exporters, its reader and the window."""

from collections.abc import Iterator

import numpy as np

from calibapp.core.calibration import Calibration

COLUMNS = (
    "sensor",
    "frequency_hz",
    "correction_db",
    "correction_deg",
    "correction_re",
    "correction_im",
    "offset",
    "sigma_db",
    "sigma_deg",
    "status",
)


def table_rows(calibration: Calibration) -> Iterator[tuple[str | float | None, ...]]:
    """One row of `COLUMNS` per sensor and frequency. What is not known is None."""
    values = calibration.corrections.astype(complex)
    missing = np.full(values.shape, np.nan)
    numbers = np.stack(
        np.broadcast_arrays(
            missing if calibration.frequencies is None else calibration.frequencies,
            20 * np.log10(np.abs(values)),
            np.degrees(np.angle(values + 0.0)),  # adding 0 turns -0 into 0, so that -1 reads as +180
            values.real,
            values.imag,
            0.0 if calibration.offsets is None else calibration.offsets[:, None],
            missing if calibration.sigma_db is None else calibration.sigma_db,
            missing if calibration.sigma_deg is None else calibration.sigma_deg,
        ),
        axis=-1,
    )
    for index, sensor in enumerate(calibration.sensors):
        status = calibration.status[index] if calibration.status else "ok"
        for row in (numbers[index] + 0.0).tolist():
            yield (sensor, *(None if number != number else number for number in row), status)
