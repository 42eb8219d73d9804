"""`python -m mcmc_qn` is `mcmc-qn`."""

from mcmc_qn.cli.main import main

if __name__ == "__main__":
    main()
