"""Many runs at once: studies of the paper's problem, and batches of arrays."""
