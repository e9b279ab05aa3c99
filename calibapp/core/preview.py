"""A look at the inputs, ready to draw."""

from dataclasses import dataclass

from calibapp.core.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Preview:
    """Each sensor's level, a few `traces` (curves, len(x)) and an `image` (len(y), len(x)) in dB.

    `x_option` and `y_option` name the model's range options that a selection along each axis sets.
    `y_used` is the range that the model chose itself.
    """

    description: str
    levels_db: Array
    x: Array
    x_label: str
    traces: Array | None = None
    trace_label: str = ""
    image: Array | None = None
    y: Array | None = None
    y_label: str = ""
    x_option: str = ""
    y_option: str = ""
    y_used: tuple[float, float] | None = None
