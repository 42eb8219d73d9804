"""One module a model: `read` builds it from a file's keys, and `write` gives the keys back."""
