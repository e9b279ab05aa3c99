"""The one-file HTML report, and the plots."""
