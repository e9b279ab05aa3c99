"""The built-in backends: what each solver is called, which problems it serves, and its options."""
