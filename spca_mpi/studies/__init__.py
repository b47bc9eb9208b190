"""Problem generators, benchmarks, scaling studies, figures and reports."""
