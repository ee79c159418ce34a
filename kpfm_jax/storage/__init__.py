"""Writing results safely: whole files, safe text, and folders that say how they were made."""
