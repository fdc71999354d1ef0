"""What asv tracks. Every time is taken by `benchmarks.speed`, as for the speed table."""

import sys
from pathlib import Path

# asv imports this folder on its own. The checkout goes last on the path, so that the package under
# test is still the one that asv installed.
sys.path.append(str(Path(__file__).parents[2]))
