"""What several stages use: finding a source, the reverberation, and smoothing over frequency."""
