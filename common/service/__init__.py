"""The shell that both daemons share."""

import os

# NumPy's BLAS would start a busy thread for each core, and no matrix here is worth one. Every
# command imports this before NumPy; a program that uses the library keeps its own setting.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
