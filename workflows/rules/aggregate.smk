# The data is not an output: Snakemake deletes those before a job starts, and again if it fails.
for study in FLOW.studies:
    RULE = f"aggregate_{study.replace('-', '_')}"
    if Path(FLOW.receipt(study)).exists():

        rule:
            name:
                RULE
            input:
                FLOW.receipt(study),

        continue

    rule:
        name:
            RULE
        input:
            lambda wildcards, study=study: FLOW.parts(study),
        output:
            FLOW.receipt(study),
        log:
            f"{WORK}/{study}/logs/aggregate.log",
        params:
            job=lambda wildcards, study=study: FLOW.aggregation(study),
        localrule: True
        threads: 1
        resources:
            mem_mb=1500,
            runtime=10,
        shell:
            STAGE + " aggregate" + JOB + LOGGED
