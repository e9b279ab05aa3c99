"""Measurements of speed and accuracy. `python -m benchmarks` runs them; it needs the dev extra."""
