"""Stage 2: gains and offsets, with one module for each way that nodes can stand."""
