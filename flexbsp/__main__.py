"""`python -m flexbsp`."""

from flexbsp.cli import main

main()
