"""`python -m flexbsp`."""

from flexbsp.cli import main

if __name__ == "__main__":
    main()
