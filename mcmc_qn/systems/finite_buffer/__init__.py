"""Networks with finite buffers: losses, blocking and overflow (docs/proofs/finite-buffer.md)."""
