rule recheck:
    """Re-simulate a sample of a series' stored runs, before any are added to them."""
    input:
        lambda wildcards: FLOW.recheck(wildcards.name).inputs,
    output:
        WORK + "/{study}/rechecks/{name}.json",
    log:
        WORK + "/{study}/logs/recheck-{name}.log",
    params:
        job=lambda wildcards: FLOW.recheck(wildcards.name).text,
    threads: 1
    resources:
        mem_mb=1500,
        runtime=lambda wildcards: FLOW.recheck(wildcards.name).minutes_allowed,
    shell:
        STAGE + " recheck" + JOB + LOGGED
