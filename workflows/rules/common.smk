import sys
from pathlib import Path

from mlsa.studies.pipeline.flow import Flow

try:
    FLOW = Flow.from_config(config)
except (ValueError, OSError) as error:
    raise WorkflowError(str(error)) from None

PYTHON = sys.executable
WORK = f"work/{FLOW.scale}"
GALLERY = Path("figures", FLOW.scale, "README.md")
# A job is one thread, also inside its linear algebra.
STAGE = "OPENBLAS_NUM_THREADS=1 {PYTHON:q} -m mlsa.studies.pipeline.stages"
LOGGED = " 2> {log:q} || (cat {log:q} >&2; exit 1)"


wildcard_constraints:
    study="[a-z0-9-]+",
    name="[^/]+",


onstart:
    print(FLOW.forecast(), file=sys.stderr)


onsuccess:
    if GALLERY.exists():
        print(f"The gallery is {GALLERY.resolve()}")
