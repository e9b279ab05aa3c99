"""Stage 3: the evidence for the verdict, the figures and the pictures."""
