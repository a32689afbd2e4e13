"""python -m benchmarks [NAME ...]"""

import os
import sys
from importlib import import_module

from underlay_service.allocator import keep_freed_memory

# As in the service's workers. It has to be set before numpy is loaded.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.setdefault("UNDERLAY_KERNELS", "compiled")

NAMES = (
    "solver",
    "kernels",
    "growth",
    "shapes",
    "deadlines",
    "robustness",
    "linear",
    "protection",
    "radio",
    "panels",
    "networks",
    "objectives",
    "loop",
    "tracker",
    "studies",
    "service",
    "capacity",
    "faults",
)

keep_freed_memory()
if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No benchmark is named {', '.join(unknown)}: choose from {', '.join(NAMES)}.")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n", flush=True)
    import_module(f"benchmarks.{name}").main()
