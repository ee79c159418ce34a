"""The R model's input file."""
