"""Train and test a detector: python scripts/train.py model=rllgmn fold=3"""

import sys

from seizure_lightning.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
