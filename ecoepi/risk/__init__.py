"""Small extinction probabilities, and the mean time to extinction. docs/method-risk.md has the
method.

A species *dies* when it first falls below the threshold. Its *hazard* is the rate at which the
paths that are left do so, and the *bulk* is where most of those are. Each species at each point is
a `Subject`, which `lifetime.py` takes through the steps: plain paths first, and then a weighted
ensemble if those are not enough. Times are counted in steps.
"""
