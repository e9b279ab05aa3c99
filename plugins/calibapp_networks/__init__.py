"""Sensor networks: a real gain and an offset per node."""
