"""Readers for recordings of microphones and antennas, and for their geometries."""
