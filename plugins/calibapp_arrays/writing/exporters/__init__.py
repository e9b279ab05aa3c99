"""Exporters for acoustic and radio instruments."""
