"""What both sides must agree on or both need. Only `common.client` is public."""

import os

# NumPy's BLAS would start a busy thread for each core, and no matrix here is worth one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
