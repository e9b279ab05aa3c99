"""Stages 2 and 3: the problem that one pass poses, and a first answer to it."""
