"""A network's agreement with its reference as a table, for the terminal, the window and the report."""

import numpy as np

from calibapp.core.calibration import Calibration

_FIGURES = {
    "slope": "Slope",
    "intercept": "Intercept ({})",
    "r2": "R²",
    "rmse": "RMSE ({})",
    "nrmse": "NRMSE (%)",
    "sd": "SD ({})",
    "cv": "CV (%)",
}
_BETWEEN = "Between nodes"


def performance_rows(result: Calibration) -> list[list[str]]:
    """The nodes' agreement with the reference and with each other, under a header. Empty if there is none."""
    targets, between = result.findings.get("epa_targets"), result.findings.get("precision")
    rows = []
    if targets:
        for row in targets["rows"]:
            name = _FIGURES[row["figure"]].format(targets["unit"])
            values = [f"{row[when]:.3g}, {'met' if row[f'met_{when}'] else 'not met'}" for when in ("before", "after")]
            rows.append([row["node"] or _BETWEEN, name, *values, f"{row['lowest']:g} to {row['highest']:g}"])
        return [["Node", f"Figure, of {targets['hours']}-hour means", "Before", "After", "US EPA target"], *rows]
    found = [(node, name, result.summary, index) for index, node in enumerate(result.sensors) for name in _FIGURES]
    found += [
        (_BETWEEN, name, {key: np.array([value]) for key, value in (between or {}).items()}, 0) for name in _FIGURES
    ]
    for node, name, figures, index in found:
        if f"{name}_after" in figures and node != result.diagnostics.get("reference"):
            numbers = np.array([figures[f"{name}_{when}"][index] for when in ("before", "after")], float)
            heading = _FIGURES[name].format(result.offset_unit).removesuffix(" ()")
            rows += [[node, heading, *(f"{one:.3g}" for one in numbers)]] if np.isfinite(numbers).all() else []
    return [["Node", "Figure", "Before", "After"], *rows] if rows else []


def performance_sentence(result: Calibration) -> str:
    """How the figures of `performance_rows` were found, and how many meet their targets."""
    said = "After is on days that the table was not fitted to."
    if not (targets := result.findings.get("epa_targets")):
        return said
    before, after = (sum(row[f"met_{when}"] for row in targets["rows"]) for when in ("before", "after"))
    return (
        f"Of {len(targets['rows'])} figures, {before} met the US EPA's targets for {targets['quantity']} "
        f"sensors before, and {after} do after. {said} Of RMSE and NRMSE, and of SD and CV, one is enough."
    )
