"""`python -m clik_hpc` is the `clik` command."""

from clik_hpc.cli import main

if __name__ == "__main__":
    main()
