"""The operating models, and what the rest of the package asks of one."""
