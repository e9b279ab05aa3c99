"""Finds the sources and the gains together, from the backend's answer and other starts."""
