"""What a field can look like."""
