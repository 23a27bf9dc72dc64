import sys
from pathlib import Path

from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.sources import PACKAGE

try:
    FLOW = Flow.from_config(config)
except (ValueError, OSError) as error:
    raise WorkflowError(str(error)) from None

PYTHON = sys.executable
WORK = f"work/{FLOW.scale}"
GALLERY = Path("figures", FLOW.scale, "README.md")
# A job is one thread, also inside its linear algebra.
STAGE = "OPENBLAS_NUM_THREADS=1 {PYTHON:q} -m mlsa.studies.pipeline.stages"
JOB = " {output:q} - {input:q} <<< {params.job:q}"
LOGGED = " 2> {log:q} || (cat {log:q} >&2; exit 1)"
# `mlsa reproduce` says these things itself.
SPEAKS = workflow.is_main_process and not config.get("launched")

if SPEAKS and FLOW.notice():  # here, as `onstart` is skipped when there is nothing to do
    print(FLOW.notice(), file=sys.stderr)


wildcard_constraints:
    study="[a-z0-9-]+",
    name="[^/]+",


onstart:
    if SPEAKS:
        print(FLOW.forecast(), file=sys.stderr)


onsuccess:
    if SPEAKS and FLOW.has_gallery and GALLERY.exists():
        print(f"The gallery is {GALLERY.resolve()}")
