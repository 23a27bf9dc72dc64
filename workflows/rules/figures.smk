def reported(study):
    """A study's figure files, with those marked that `snakemake --report` shows."""
    paths = {path: path for path in FLOW.figure_files(study)}
    for path, (name, caption) in FLOW.exhibits(study).items():
        paths[path] = report(
            path,
            caption=str(Path(caption).resolve()),
            category=study,
            subcategory="Figures" if path.endswith(".png") else "Tables",
            labels={"name": name},
        )
    return list(paths.values())


for study in FLOW.drawn_studies:

    rule:
        name:
            f"figures_{study.replace('-', '_')}"
        input:
            FLOW.receipt(study),
        output:
            reported(study),
            receipt=FLOW.drawn(study),
        log:
            f"{WORK}/{study}/logs/figures.log",
        params:
            study=study,
            only=FLOW.only[study],
        localrule: True
        threads: 1
        resources:
            mem_mb=1500,
            runtime=10,
        shell:
            STAGE + " figures {output.receipt:q} {FLOW.scale} {params.study} {params.only}" + LOGGED

    rule:
        name:
            study
        input:
            FLOW.target(study),


rule gallery:
    """The index page, and the verdicts of every study drawn so far."""
    input:
        [FLOW.figure_files(study) for study in FLOW.drawn_studies],
        code=str(PACKAGE / "studies" / "reporting" / "gallery.py"),
    output:
        GALLERY,
        multiext(f"figures/{FLOW.scale}/claims", ".csv", ".md", ".tex"),
        multiext(f"figures/{FLOW.scale}/checks", ".csv", ".md", ".tex"),
    log:
        f"{WORK}/gallery.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        STAGE + " gallery {FLOW.scale}" + LOGGED
