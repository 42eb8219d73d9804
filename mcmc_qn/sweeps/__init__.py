"""One command over a grid: a plan goes in, and a folder that can be resumed comes out."""
