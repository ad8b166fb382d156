rule draw_figures:
    """Draw the study's figures, as PNG and PDF."""
    input:
        plan.of_study("ensemble.zarr"),
        plan.of_study("summary.zarr"),
        plan.of_study("boundaries.csv"),
        plan.of_study("theorems.csv"),
        plan.optional("analyse"),
        plan.optional("rank_sensitivities"),
    output:
        report(
            update(directory(plan.of_study("figures"))),
            patterns=["{name}.png"],
            category="{study}",
        ),
        plan.flag("draw_figures"),
    threads: plan.threads("draw_figures")
    resources:
        **plan.resources("draw_figures"),
    params:
        settings=plan.settings("draw_figures"),
    shell:
        RUN


rule write_report:
    """Put all studies on one self-contained page."""
    input:
        plan.study_outputs(),
    output:
        report(update(plan.report), category="Overview"),
        plan.flag("write_report"),
    resources:
        **plan.resources("write_report"),
    params:
        settings=plan.settings("write_report"),
    shell:
        RUN
