"""Which inputs the risks depend on."""
