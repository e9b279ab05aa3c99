"""Plots. They draw what they are given and report clicks; they compute nothing."""
