"""The entry point of `mcmc-qn`, and of `python -m mcmc_qn`."""

import os


def main() -> None:
    try:
        from mcmc_qn.cli import main as command  # here, so that Ctrl-C during the imports is silent too

        command.main()
    except KeyboardInterrupt:
        os._exit(130)


if __name__ == "__main__":
    main()
