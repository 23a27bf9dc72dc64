rule calibrate:
    """Turn settings and constants into one plan for each point of a series."""
    input:
        lambda wildcards: FLOW.plan(wildcards.name).inputs,
    output:
        WORK + "/{study}/plans/{name}.json",
    log:
        WORK + "/{study}/logs/calibrate-{name}.log",
    params:
        job=lambda wildcards: FLOW.plan(wildcards.name).text,
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        STAGE + " calibrate" + JOB + LOGGED
