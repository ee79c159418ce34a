"""Files to validated scenarios, targets and settings, and back."""
