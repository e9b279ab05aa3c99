"""Stage 1: from recordings to short scenes with one source each."""
