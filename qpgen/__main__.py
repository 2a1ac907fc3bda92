"""`python -m qpgen`."""

import sys

from qpgen.cli import main

if __name__ == "__main__":
    sys.exit(main())
