"""`python -m benchmarks [NAME...]` prints one table, of the named modules or of all."""

import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.table import print_rows

HERE = Path(__file__).parent
# Before anything imports pylsl, which would otherwise broadcast.
os.environ["LSLAPICFG"] = str(HERE.parent / "tests" / "lsl_api.cfg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

known = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.ispkg]
known = [name for name in known if name not in ("__main__", "table", "soak")]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from: {', '.join(known)}.")
print_rows(row for name in sys.argv[1:] or known for row in import_module(f"benchmarks.{name}").rows())
