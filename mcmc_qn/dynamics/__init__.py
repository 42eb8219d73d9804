"""What several systems share: laws of times, routing, and queues."""
