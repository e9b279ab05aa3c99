"""The phase tilt and curvature across microphones: what shows them, and the one place that combines it."""
