"""The sections of the page. Each module has `section(results)`, None if its tables are absent."""
