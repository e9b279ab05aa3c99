"""Exporters of general formats."""
