"""Results, errors, options, limits and the checks of values. It imports nothing else of ours."""
