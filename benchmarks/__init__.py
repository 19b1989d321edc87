"""`tox -e bench` runs them all, and `tox -e bench -- importing startup` some. See docs/performance.md."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the recordings and the loopback servers
