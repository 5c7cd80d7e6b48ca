"""Each module here is a topic of `python -m benchmarks`. What they share is in `harness`."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# The public cases and their known optima are those of the tests.
sys.path.append(str(ROOT / "tests"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
