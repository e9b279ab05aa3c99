"""Microphone and antenna arrays: the `array` model and its audio files."""
