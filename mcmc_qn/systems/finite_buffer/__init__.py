"""Networks with finite buffers: losses, blocking and overflow (docs/finite-buffer.md)."""
