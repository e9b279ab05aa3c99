"""How waves reach the sensors, and what that leaves unknown."""
