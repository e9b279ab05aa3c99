"""Finds files that were downloaded from one logger, and so repeat each other where they overlap."""

from collections.abc import Sequence

import numpy as np

from calibapp.plugin import Array, Table
from calibapp_networks.loading.timestamps import Clock

_ROWS = 50  # two coarse sensors may read alike for a while, but not for so long
_FEWEST_VALUES = 3  # among those; in a steady bath all may read the same


def repeated(
    tables: Sequence[Table], clocks: Sequence[Clock], columns: Sequence[Sequence[int]], overlap: Array
) -> Array:
    """A mask (tables, tables) of those that `overlap` with the same readings, in their `columns`, at the same times."""
    found = np.zeros(overlap.shape, bool)
    involved = np.flatnonzero(overlap.any(axis=1))
    rows = {}
    for index in involved.tolist():
        sums = np.nansum([tables[index].columns[column] for column in columns[index]], axis=0)
        rows[index] = np.unique((clocks[index].written + 1j * np.nan_to_num(sums))[np.isfinite(clocks[index].written)])
    firsts = np.array([rows[index][0] for index in involved.tolist()])
    for one in involved.tolist():
        places = np.minimum(np.searchsorted(rows[one], firsts), len(rows[one]) - 1)
        for other in involved[(rows[one][places] == firsts) & overlap[one, involved]].tolist():
            start = rows[other][rows[other].real <= rows[one][-1].real][:_ROWS]
            is_same = np.isin(start, rows[one]).all() and len(np.unique(start.imag)) >= _FEWEST_VALUES
            found[one, other] |= is_same and len(columns[one]) == len(columns[other])
    return found | found.T
