"""Readers and exporters for general-purpose files: text tables and stored arrays."""
