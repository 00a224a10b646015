"""Speed and accuracy against the targets. Each module has `rows()`; `python -m benchmarks` prints them."""
