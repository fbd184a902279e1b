"""Each figure of docs/performance.md beside its baseline: `python -m benchmarks [ROW...]`."""
