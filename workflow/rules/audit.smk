rule audit_theorems:
    """Search all parameters and starts for points where the theorems fail."""
    output:
        report(update(plan.of_study("audit.csv")), category="{study}"),
        update(plan.of_study("audit_points.csv")),
        update(plan.of_study("audit.json")),
        plan.flag("audit_theorems"),
    threads: plan.threads("audit_theorems")
    resources:
        **plan.resources("audit_theorems"),
    params:
        settings=plan.settings("audit_theorems"),
    shell:
        RUN


rule draw_audit:
    """Draw the audit's counterexamples, and put its findings on a page of their own."""
    input:
        plan.optional("audit_theorems"),
    output:
        report(update(plan.of_study("audit.html")), category="{study}"),
        plan.flag("draw_audit"),
    threads: plan.threads("draw_audit")
    resources:
        **plan.resources("draw_audit"),
    params:
        settings=plan.settings("draw_audit"),
    shell:
        RUN
