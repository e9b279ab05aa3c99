"""Which sensors take part in a run, and what is said of the others."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.core.checks import Check, at_most
from calibapp.core.errors import InputError
from calibapp.core.evidence import FLAG_MEANINGS, Fault
from calibapp.core.sensors import list_names

_MOST_SUSPECTS = 1 / 3  # past this share, the fit is likelier to be wrong than the sensors


class Roster:
    """Flags per sensor. A flagged sensor is left out unless it is only reversed or the user keeps it.

    A `needed` one, the reference, is never left out in silence.
    """

    def __init__(
        self, sensors: tuple[str, ...], excluded: Iterable[int], protected: Iterable[int], needed: Iterable[int] = ()
    ) -> None:
        self.sensors, self._needed = sensors, set(needed)
        self._flags = dict.fromkeys(excluded, "excluded")
        self._out = set(self._flags)
        self._accepted = set(protected)
        self._protected = self._accepted | self._needed
        self._unresolved: set[int] = set()

    def kept(self) -> Array:
        """The indices of the sensors that take part."""
        return np.array([index for index in range(len(self.sensors)) if index not in self._out], int)

    def flag(self, faults: Mapping[int, Fault], leave_out: bool = True) -> bool:
        """Record `faults`, and say whether that left out any more sensors."""
        self._flags = {index: flag for index, flag in self._flags.items() if flag != "reversed"}
        new = {index: fault for index, fault in faults.items() if index not in self._out}
        self._flags |= new
        # With no signal of its own, or no position, there is no gain to find, so such a sensor cannot be kept.
        leaving = {
            index
            for index, fault in new.items()
            if fault in ("dead", "unplaced", "duplicate") or (fault != "reversed" and index not in self._protected)
        }
        suspects = [index for index, flag in self._flags.items() if flag in ("unstable", "misplaced")]
        if not leave_out or len(suspects) > _MOST_SUSPECTS * len(self.sensors):
            self._unresolved = leaving
            return False
        self._out |= leaving
        return bool(leaving)

    def check_needed(self) -> None:
        """Refuse to go on without the reference."""
        for index in self._needed & self._out:
            cause = f"the reference, {self.sensors[index]}, {FLAG_MEANINGS[self._flags[index]]}"
            raise InputError("option reference", cause, "Check its log and its dates, or choose another.")

    def checks(self) -> tuple[Check, ...]:
        """Whether the faulty sensors could be left out. The reference cannot, nor so many that they may be right."""
        for index in (self._needed - self._accepted) & set(self._flags):
            finding = f"The reference, {self.sensors[index]}, {FLAG_MEANINGS[self._flags[index]]}."
            advice = "Check it, or choose another. If it is right, say so with the option keep."
            return (at_most("faulty sensors", 1, 0, finding, "", advice),)
        finding = f"{len(self._flags)} of {len(self.sensors)} sensors are flagged."
        fault = "Too many sensors disagree with the rest to tell which are at fault."
        advice = "Check that the geometry and the channel order match the array."
        return (at_most("faulty sensors", len(self._unresolved), 0, finding, fault, advice),)

    def with_all_sensors(self, result: Calibration) -> Calibration:
        """`result` with a row for each sensor that was left out: correction 1, and no uncertainty given."""
        status = tuple(self._flags.get(index, "ok") for index in range(len(self.sensors)))
        if not self._out:
            return replace(result, sensors=self.sensors, status=status)
        kept = self.kept()
        rows = np.minimum(np.searchsorted(kept, np.arange(len(self.sensors))), len(kept) - 1)  # a neighbour stands in

        def spread(values: Array, fill: float) -> Array:
            whole = np.full((len(self.sensors), *values.shape[1:]), fill, np.result_type(values, float))
            whole[kept] = values
            return whole

        return replace(
            result,
            sensors=self.sensors,
            corrections=spread(result.corrections, 1),
            offsets=None if result.offsets is None else spread(result.offsets, 0),
            sigma_db=None if result.sigma_db is None else spread(result.sigma_db, np.nan),
            sigma_deg=None if result.sigma_deg is None else spread(result.sigma_deg, np.nan),
            found_positions=None if result.found_positions is None else spread(result.found_positions, np.nan),
            summary={heading: spread(values, np.nan) for heading, values in result.summary.items()},
            comparisons=tuple(
                replace(shown, before=spread(shown.before, np.nan), after=spread(shown.after, np.nan))
                if shown.kind != "map" and len(shown.before) == len(kept)
                else shown
                for shown in result.comparisons
            ),
            unknowable=result.unknowable and result.unknowable.of_sensors(rows),
            status=status,
        )

    def sentences(self, as_asked: bool) -> tuple[str, ...]:
        """On the sensors that the user excluded, if `as_asked`, or else on those that were found faulty."""
        groups: dict[tuple[str, bool], list[str]] = {}
        for index, flag in sorted(self._flags.items()):
            if (flag == "excluded") == as_asked:
                groups.setdefault((flag, index in self._out), []).append(self.sensors[index])
        return tuple(
            f"{'Sensor' if len(names) == 1 else 'Each of sensors'} {list_names(names)} {FLAG_MEANINGS[flag]}"
            + ("; it is left out, with correction 1." if out else ".")
            for (flag, out), names in groups.items()
        )
