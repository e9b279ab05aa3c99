"""The plugin API: all that a reader, model, backend or exporter may import from calibapp.

Most plugins need only the core that docs/plugins.md lists. The rest is advanced.
"""

from calibapp.assess.uncertainty import Term, resolve_terms
from calibapp.core.arrays import (
    ROUNDING,
    TINIEST,
    TINY,
    Array,
    centred_logs,
    check_size,
    finite_numbers,
    power,
    rms,
    unit,
)
from calibapp.core.calibration import Calibration, Checkup, Comparison, Wiring
from calibapp.core.checks import Check, at_least, at_most
from calibapp.core.contracts import Backend, Export, Exporter, Model, Outline, Reader, Run, Simulation, Task
from calibapp.core.correction_table import COLUMNS, table_rows, whole_table
from calibapp.core.errors import ChoiceNeeded, Clipping, InputError
from calibapp.core.evidence import (
    DB_PER_NEPER,
    Benefit,
    Doubt,
    Estimate,
    Evidence,
    Fault,
    Resolved,
    Sensitivity,
    Stretches,
    refinement_added,
)
from calibapp.core.exporting import FREQUENCY, at_one_frequency, verdict_line
from calibapp.core.guiding import Coverage, Guide
from calibapp.core.operators import DenseOperator, Operator
from calibapp.core.options import Option, Settings
from calibapp.core.preview import Preview
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.core.recording import ChannelChanges, Geometry, Inputs, Recording, Table, Variables, Waveforms, numbered
from calibapp.core.sensors import distinct, find_sensors, list_names, natural_order
from calibapp.core.units import conversion
from calibapp.core.unknowable import Unknowable
from calibapp.core.wiring import CHANNEL_OPTIONS, by_channel, named_like_channels, wiring_lost
from calibapp.files.atomic import replacing
from calibapp.files.dropouts import read_dropouts
from calibapp.files.hdf5 import writing_hdf5
from calibapp.files.npy import read_npy, read_npz
from calibapp.files.sample_types import SAMPLE_OPTIONS, Quantiser, headroom_factor
from calibapp.files.variables import ARRAY_EXTENSIONS, VARIABLE, pick_variable, write_changed, write_variables
from calibapp.tables.cells import TableCell, edit_table
from calibapp.tables.header import MISSING_MARKERS
from calibapp.tables.text_table import TextTable, as_text_cell, parse_number, printable, read_text_table, split_unit

__all__ = [
    "ARRAY_EXTENSIONS",
    "CHANNEL_OPTIONS",
    "COLUMNS",
    "DB_PER_NEPER",
    "FREQUENCY",
    "MISSING_MARKERS",
    "ROUNDING",
    "SAMPLE_OPTIONS",
    "TINIEST",
    "TINY",
    "VARIABLE",
    "Array",
    "Backend",
    "Benefit",
    "Calibration",
    "ChannelChanges",
    "Check",
    "Checkup",
    "ChoiceNeeded",
    "Clipping",
    "Comparison",
    "Coverage",
    "DenseOperator",
    "Doubt",
    "Estimate",
    "Evidence",
    "Export",
    "Exporter",
    "Fault",
    "Geometry",
    "Guide",
    "InputError",
    "Inputs",
    "Model",
    "Monitor",
    "Operator",
    "Option",
    "Outline",
    "Preview",
    "Problem",
    "Quantiser",
    "Reader",
    "Recording",
    "Resolved",
    "Run",
    "Sensitivity",
    "Settings",
    "Simulation",
    "Solution",
    "Stretches",
    "Table",
    "TableCell",
    "Task",
    "Term",
    "TextTable",
    "Unknowable",
    "Variables",
    "Waveforms",
    "Wiring",
    "as_text_cell",
    "at_least",
    "at_most",
    "at_one_frequency",
    "by_channel",
    "centred_logs",
    "check_size",
    "conversion",
    "distinct",
    "edit_table",
    "find_sensors",
    "finite_numbers",
    "headroom_factor",
    "list_names",
    "named_like_channels",
    "natural_order",
    "numbered",
    "parse_number",
    "pick_variable",
    "power",
    "printable",
    "read_dropouts",
    "read_npy",
    "read_npz",
    "read_text_table",
    "refinement_added",
    "replacing",
    "resolve_terms",
    "rms",
    "split_unit",
    "table_rows",
    "unit",
    "verdict_line",
    "whole_table",
    "wiring_lost",
    "write_changed",
    "write_variables",
    "writing_hdf5",
]
