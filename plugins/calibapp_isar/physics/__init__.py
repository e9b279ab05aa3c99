"""How pulses form an image."""
