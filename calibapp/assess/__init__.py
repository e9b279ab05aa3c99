"""What is done to gains once they are found, whatever the model."""
