"""From files to the pulses of one aperture."""
