"""The bridge to `exact`: a model goes in as arrays, and a result comes out."""
