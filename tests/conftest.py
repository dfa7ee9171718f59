from hypothesis import settings

# Seeded, so that a failure repeats. No deadline, since the first example may have to compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
