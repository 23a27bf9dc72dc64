rule simulate:
    """A share of the runs of one series."""
    input:
        lambda wildcards: FLOW.job(wildcards.name).inputs,
    output:
        WORK + "/{study}/runs/{name}.json",
    log:
        WORK + "/{study}/logs/simulate-{name}.log",
    params:
        job=lambda wildcards: FLOW.job(wildcards.name).text,
    threads: 1
    resources:
        mem_mb=1500,
        runtime=lambda wildcards: FLOW.job(wildcards.name).minutes_allowed,
    shell:
        STAGE + " run" + JOB + LOGGED
