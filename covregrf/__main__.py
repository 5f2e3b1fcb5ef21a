"""`python -m covregrf` is the `covregrf` command."""

from covregrf._analyze.command import main

if __name__ == "__main__":
    main()
