"""Settles the tilt, and states the evidence for sigma and the verdict."""
