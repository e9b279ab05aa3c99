"""The mathematics, one method to a file: arrays in, arrays out."""
