"""Records from sound cards. Only `sound_card` touches PortAudio, so that all else works without it."""
