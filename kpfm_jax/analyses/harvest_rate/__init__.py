"""CCAMLR's harvest rate, from the Grym."""
