rule locate_boundaries:
    """Find where the invasion rates change sign, bisecting if asked to."""
    input:
        plan.of_study("summary.zarr"),
    output:
        report(update(plan.of_study("boundaries.csv")), category="{study}"),
        plan.flag("locate_boundaries"),
    threads: plan.threads("locate_boundaries")
    resources:
        **plan.resources("locate_boundaries"),
    params:
        settings=plan.settings("locate_boundaries"),
    shell:
        RUN


rule judge_theorems:
    """Give a verdict on each theorem at each point, and confirm the refutations."""
    input:
        plan.of_study("summary.zarr"),
    output:
        update(plan.of_study("theorems.csv")),
        report(update(plan.of_study("theorem_overview.csv")), category="{study}"),
        update(directory(plan.of_study("counterexamples"))),
        plan.flag("judge_theorems"),
    threads: plan.threads("judge_theorems")
    resources:
        **plan.resources("judge_theorems"),
    params:
        settings=plan.settings("judge_theorems"),
    shell:
        RUN


rule check_step:
    """Tabulate the bias of the step at every point."""
    input:
        plan.of_study("summary.zarr"),
    output:
        report(update(plan.of_study("step_check.csv")), category="{study}"),
        plan.flag("check_step"),
    threads: plan.threads("check_step")
    resources:
        **plan.resources("check_step"),
    params:
        settings=plan.settings("check_step"),
    shell:
        RUN


rule rank_sensitivities:
    """Give the partial rank correlations of a sample's results with its parameters."""
    input:
        plan.of_study("summary.zarr"),
    output:
        report(update(plan.of_study("sensitivity.csv")), category="{study}"),
        plan.flag("rank_sensitivities"),
    resources:
        **plan.resources("rank_sensitivities"),
    params:
        settings=plan.settings("rank_sensitivities"),
    shell:
        RUN


rule analyse:
    """Make the densities, equilibria and other analyses that the study asks for."""
    output:
        update(directory(plan.of_study("analyses"))),
        plan.flag("analyse"),
    threads: plan.threads("analyse")
    resources:
        **plan.resources("analyse"),
    params:
        settings=plan.settings("analyse"),
    shell:
        RUN
