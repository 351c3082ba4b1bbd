"""Time the writing of an output folder, with its imports, as the last stage of a run pays for it.

python benchmarks/writing.py RESULT.zclust
"""

import sys
import tempfile
import time

import zclust
import zclust.pipeline

if __name__ == "__main__":
    result = zclust.load_result(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        wall, cpu = time.perf_counter(), time.process_time()
        files = zclust.write_outputs(result, folder)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        size = sum(path.stat().st_size for path in files) / 1e6
    print(f"{result!r}\n{len(files)} files, {size:.0f} MB: {wall:.2f} s ({cpu:.2f} s of CPU)")
