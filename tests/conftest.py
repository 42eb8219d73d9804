"""What every test run needs."""

import signal

# A shell ignores Ctrl-C in a background job, and the commands that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
