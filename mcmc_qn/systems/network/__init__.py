"""Multi-class networks with a product form. Its methods serve client-server models too."""
