"""Data types, errors, progress and linear operators. Private: plugins import `calibapp.plugin`."""
