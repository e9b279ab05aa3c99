"""The window's steps, and where the manual describes each."""

STEPS = ("Start", "Load", "Set up", "Calibrate", "Review", "Export", "Record", "Units", "Batch")
START, LOAD, SETUP, CALIBRATE, REVIEW, EXPORT, RECORD, UNITS, BATCH = range(len(STEPS))
MANUAL_PLACES = {
    START: "using.md#the-window",
    LOAD: "formats.md#reading",
    SETUP: "using.md#unit-after-unit",
    CALIBRATE: "backends.md",
    REVIEW: "verdict.md",
    EXPORT: "formats.md#writing",
    RECORD: "how-to-record.md",
    UNITS: "using.md#the-list-of-units",
    BATCH: "using.md#many-arrays",
}
