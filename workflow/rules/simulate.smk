rule simulate:
    """Fill the cache on a Dask cluster, and assemble the ensemble from it."""
    output:
        update(directory(plan.of_study("ensemble.zarr"))),
        update(plan.of_study("run.json")),
        plan.flag("simulate"),
    threads: plan.threads("simulate")
    resources:
        **plan.resources("simulate"),
    params:
        settings=plan.settings("simulate"),
    shell:
        RUN


rule summarize:
    """Reduce the ensemble over its paths, and decide the fates."""
    input:
        plan.of_study("ensemble.zarr"),
    output:
        update(directory(plan.of_study("summary.zarr"))),
        update(plan.of_study("summary.csv")),
        plan.flag("summarize"),
    threads: plan.threads("summarize")
    resources:
        **plan.resources("summarize"),
    params:
        settings=plan.settings("summarize"),
    shell:
        RUN
