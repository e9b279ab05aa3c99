"""`python -m benchmarks [NAME...]` prints each measurement as a Markdown table."""

import platform
import sys
from importlib import import_module

import psutil

SPEED = ("convex", "backends", "scale", "window")
ACCURACY = (
    "paper",
    "crowds",
    "starts",
    "rooms",
    "recording",
    "fields",
    "collocations",
    "measured",
    "trust",
    "ordinary",
    "built",
    "flights",
    "limits",
)

ON_REQUEST = ("ablation",)  # it takes hours
NAMES = (*SPEED, *ACCURACY, *ON_REQUEST)

if __name__ == "__main__":
    names = sys.argv[1:] or [*SPEED, *ACCURACY]
    if unknown := set(names) - set(NAMES):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(NAMES)}.")
    print(f"{platform.machine()}, {psutil.cpu_count()} cores, Python {platform.python_version()}\n")
    for name in names:
        print(f"## {name}\n", flush=True)
        import_module(f"benchmarks.{name}").main()
