import os
import platform
import subprocess
import sys

import pytest

PAGES_TOUCHED = """
import resource
from hon_gpu.support.garbage import freed_memory_kept

def faults():
    start = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        b"x" * int(2**20 + start % 2)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - start

before = faults()
with freed_memory_kept():
    during = faults()
print(before, during, faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_a_dask_workers_freed_memory_is_kept_for_one_task_only():
    as_a_nanny_sets = {**os.environ, "MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", PAGES_TOUCHED], env=as_a_nanny_sets)
    before, during, after = map(int, printed.split())
    assert 10 * during < min(before, after)
