import os

# Tests run a process per core. BLAS threads on top of that only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
