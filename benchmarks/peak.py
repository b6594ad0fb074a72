"""Peak memory. As a script, it runs the command that follows, and prints its seconds and bytes.

Linux starts a child's peak at its parent's, so a process as small as this must stand between them.
"""

import resource
import subprocess
import sys
import time


def peak_bytes(who: int = resource.RUSAGE_SELF) -> int:
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


if __name__ == "__main__":
    began = time.perf_counter()
    status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
    print(time.perf_counter() - began, peak_bytes(resource.RUSAGE_CHILDREN))
    sys.exit(status)
