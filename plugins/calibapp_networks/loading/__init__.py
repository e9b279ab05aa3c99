"""From loggers' own files to one quantity's readings, in one unit and on one clock."""
