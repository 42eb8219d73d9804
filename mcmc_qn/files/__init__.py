"""From bytes to documents and cells, and back. It knows no model."""
