"""The method pair: the chain M_M^h, and G from ratios between levels."""
