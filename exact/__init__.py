"""Exact and analytic solvers for mcmc_qn: arrays in, arrays out. Internal to that package.

Nothing here imports `mcmc_qn`, and no sampler, simulator or estimator imports this: a cross-check is worth
only as much as its two sides are independent.
"""
