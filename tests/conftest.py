import os

from hypothesis import settings

# The test processes share the cores, so no thread may spin while it waits. They inherit this.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Seeded, so that a failure repeats. No deadline, since the first example may have to compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
