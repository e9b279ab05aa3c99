"""Corrected data."""
