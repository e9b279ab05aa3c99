"""Readers for tables and for files of named arrays."""
