"""MIMO radar that sweeps its frequency: the virtual antennas' gains, from the echoes in a data cube."""
