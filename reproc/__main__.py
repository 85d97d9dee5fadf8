"""`python -m reproc`."""

from reproc.cli.main import main

if __name__ == "__main__":
    main()
