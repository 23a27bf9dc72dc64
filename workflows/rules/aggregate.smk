# Published data has no rule here, so nothing can replace it.
for study in FLOW.to_simulate:

    rule:
        name:
            f"aggregate_{study.replace('-', '_')}"
        input:
            FLOW.parts(study),
        output:
            receipt=FLOW.receipt(study),
            data=FLOW.data_files(study),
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
            STAGE + " aggregate {output.receipt:q} {params.job:q} {input:q}" + LOGGED
