report: "workflows/report.rst"


include: "workflows/rules/common.smk"
include: "workflows/rules/constants.smk"
include: "workflows/rules/calibrate.smk"
include: "workflows/rules/recheck.smk"
include: "workflows/rules/simulate.smk"
include: "workflows/rules/aggregate.smk"
include: "workflows/rules/figures.smk"


rule all:
    default_target: True
    input:
        rules.gallery.output if FLOW.has_gallery else [],
        [FLOW.target(study) for study in FLOW.studies],
