"""Stage 4: the gains, the places, the sensors' positions and the tilt, fitted against the reverberation."""
