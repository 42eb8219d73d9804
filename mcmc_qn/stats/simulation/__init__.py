"""The output analysis that all simulators share."""
