"""Limited processor sharing."""
