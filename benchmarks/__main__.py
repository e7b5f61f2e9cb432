"""Run every benchmark, or those named, and print the ratios as a Markdown table."""

import os
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

if __name__ == "__main__":
    # One core for both sides. The libraries read these when they are imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", DASK_NUM_WORKERS="1")
    from benchmarks.harness import Context
    from benchmarks.suite import BENCHMARKS

    warnings.filterwarnings("ignore", "Consolidated metadata")  # of satpy's cache
    warnings.filterwarnings("ignore", "Some pixels have no background")  # of one day, repeated
    data = Path(os.environ.get("GRIDCIM_TEST_DATA", "../shared/data")).resolve()
    print("| Work | Beside | Measured | Target | Details |\n|---|---|---|---|---|")
    with TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or BENCHMARKS:
            for row in BENCHMARKS[name](Context(data, Path(scratch))):
                cells = row._replace(figure=f"{row.figure:.3g}")
                print(f"| {' | '.join(cells)} |", flush=True)
