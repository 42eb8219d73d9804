"""What every test run needs."""

import signal

import mcmc_qn.methods  # noqa: F401  (so that tests that import `exact` first get the cache of compiled code)

# A shell ignores Ctrl-C in a background job, and the commands that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
