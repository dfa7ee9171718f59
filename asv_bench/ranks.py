"""Time steps at 256³ on the ranks that launch this, and print the time and the peak memory."""

import json
import resource
import sys
import time

import numpy as np
from mpi4py import MPI

from benchmarks import common

comm = MPI.COMM_WORLD
stepper = common.stepper("256x256x256", threads=int(sys.argv[1]), comm=comm)
times = []
for _ in range(15):
    began = time.perf_counter()
    stepper.advance(1)
    times.append(time.perf_counter() - began)
stepper.state()
peak = comm.reduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
if not comm.rank:
    print(json.dumps([np.median(times), peak]))
