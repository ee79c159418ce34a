"""The top of the page: the answer, and what the explorer needs to show any other."""
