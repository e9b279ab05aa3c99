"""The matrix model: the user brings the measurements and the matrix."""
