"""Which channels are microphones, in what order, and on which clocks."""
