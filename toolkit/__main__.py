"""The entry point of `python -m toolkit`."""

import os
import sys

if __name__ == "__main__":
    # BLAS starts a thread per core when it is imported, and would do so in every rank.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    from toolkit.cli.main import main

    sys.exit(main())
