"""The rows of the correction table, shared by its exporters, its reader and the window."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from calibapp.core.calibration import Calibration, Wiring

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


def further_columns(calibration: Calibration) -> dict[str, Sequence[str]]:
    """What follows `COLUMNS` where a table would be misapplied without it, with one cell per sensor."""
    count, wiring = len(calibration.sensors), calibration.wiring or Wiring(())
    if calibration.offset_unit:
        return {
            "unit": wiring.units or [calibration.offset_unit] * count,
            "offset_unit": [calibration.offset_unit] * count,
        }
    antennas = list(product(calibration.findings.get("tx_order", ()), calibration.findings.get("rx_order", ())))
    if len(antennas) == count and wiring.channels in ((), tuple(range(1, count + 1))):
        return {"transmitter": [str(one) for one, _ in antennas], "receiver": [str(one) for _, one in antennas]}
    return {}


def whole_table(calibration: Calibration) -> Iterator[tuple[str | float | None, ...]]:
    """The header, and then the `table_rows` with any further columns: a log's units, or a radar's antennas."""
    further = further_columns(calibration)
    yield (*COLUMNS, *further)
    for index, row in enumerate(table_rows(calibration)):
        yield (*row, *(cells[index // calibration.corrections.shape[1]] for cells in further.values()))
