"""Runs the command as `python -m seizure_lightning`."""

import sys

from seizure_lightning.cli import main

if __name__ == "__main__":
    sys.exit(main())
