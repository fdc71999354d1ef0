"""Run the command line as ``python -m mmfbo``."""

import sys

from mmfbo._cli import main

if __name__ == "__main__":
    sys.exit(main())
