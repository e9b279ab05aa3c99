"""Stage 6: the table over the whole band, and what is said of it."""
