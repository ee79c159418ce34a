"""Single runs, step by step."""
