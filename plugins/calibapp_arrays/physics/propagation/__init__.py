"""How a wave reaches each sensor: in free air, round a body, through a pattern, or as measured."""
