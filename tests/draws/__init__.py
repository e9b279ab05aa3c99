"""Problems of every field, drawn at random with mix-ups among them. Each function draws, runs and scores one."""
