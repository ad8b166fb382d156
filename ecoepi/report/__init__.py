"""The pages that gather a study's findings, figures and maps."""
