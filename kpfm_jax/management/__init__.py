"""How the catch is allocated: options, feedback strategies, caps and closures."""
