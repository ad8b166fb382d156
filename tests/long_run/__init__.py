"""Models whose long-run answers are known, and the tests that use them."""
