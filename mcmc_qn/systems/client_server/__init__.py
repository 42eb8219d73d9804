"""Classes of users who think, and then share one server."""
