rule constants:
    """Exact values, references and level statistics: what plans and figures build on."""
    input:
        lambda wildcards: FLOW.job(wildcards.name).inputs,
    output:
        WORK + "/{study}/constants/{name}.json",
    log:
        WORK + "/{study}/logs/constants-{name}.log",
    params:
        job=lambda wildcards: FLOW.job(wildcards.name).text,
    threads: 1
    resources:
        mem_mb=1500,
        runtime=lambda wildcards: FLOW.job(wildcards.name).minutes_allowed,
    shell:
        STAGE + " run" + JOB + LOGGED
