"""Stage 1: takes out of the readings what no gain and offset can hold."""
