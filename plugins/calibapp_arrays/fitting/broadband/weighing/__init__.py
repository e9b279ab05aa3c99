"""Stage 5: the checks of the input, and sigma."""
