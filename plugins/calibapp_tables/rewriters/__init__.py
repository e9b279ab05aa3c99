"""Writes files of named arrays again, with only some arrays changed."""
