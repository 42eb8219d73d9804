"""A planner's table as a model: which way it lies, what its columns and rows mean, and its units."""
