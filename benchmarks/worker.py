"""Evaluate one method at the designs that run.py sends."""

import os
import pickle
import sys
import time

from methods import METHODS
from timing import peak_memory_mb

answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)  # whatever a library prints stays out of them
function = METHODS[sys.argv[2]](sys.argv[1])
while sys.stdin.buffer.peek():
    seconds = []
    for design in pickle.load(sys.stdin.buffer):
        start = time.perf_counter()
        result = function(design)
        seconds.append(time.perf_counter() - start)
    pickle.dump((result, seconds, peak_memory_mb()), answers)
    answers.flush()
answers.close()
