"""ISAR autofocus: one phase per pulse."""
