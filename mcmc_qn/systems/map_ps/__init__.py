"""MAP/M/1 processor sharing."""
