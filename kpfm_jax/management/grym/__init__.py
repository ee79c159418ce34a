"""The Grym: CCAMLR's model of one closed krill stock by age, which gives a harvest rate."""
