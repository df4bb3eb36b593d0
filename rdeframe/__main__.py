"""`python -m rdeframe` is the command `rdeframe`."""

import sys

from rdeframe.cli import main

if __name__ == "__main__":
    sys.exit(main())
