"""Probability of recovery over a grid of test problems."""
