"""Corrected data, and exports."""
