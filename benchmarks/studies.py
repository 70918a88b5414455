"""How long each shipped study takes, with its figures, and how well the run foretells that.

python benchmarks/studies.py [STUDY ...]
"""

import re
import subprocess
import sys
import tempfile
from time import perf_counter

from common import GRIDPOOL, ROOT, cpu_time, target

SECONDS = {"s": 1, "minutes": 60, "hours": 3600}

if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(path.stem for path in (ROOT / "config").glob("*.yaml")):
        cpu, start = cpu_time(), perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            command = [GRIDPOOL, "run", name, "--cores", "2"]
            said = subprocess.check_output(command, cwd=folder, stderr=subprocess.STDOUT, text=True)
        seconds = perf_counter() - start
        print(f"{name}: {cpu_time() - cpu:.0f} CPU s, {seconds:.0f} s on two cores")
        number, unit = re.search(r"roughly (\d+) (\w+)", said).groups()
        ratio = int(number) * SECONDS[unit] / seconds
        target(f"{name}, the estimate as a share of that", ratio, at_least=0.5, at_most=2)
