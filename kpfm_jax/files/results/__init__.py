"""Results folders and their manifests."""
