"""The model `network`: open classes beside closed ones, and visits or routing in place of demands."""
