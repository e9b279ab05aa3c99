"""Problems of every field, drawn at random with mix-ups among them. Each module's `judge` draws, runs and scores one."""
