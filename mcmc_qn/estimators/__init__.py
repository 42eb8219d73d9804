"""From draws to measures with intervals."""
