"""The estimators, and the evidence for their answers."""
