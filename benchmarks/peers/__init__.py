"""The sources, apps and other tools that the benchmarks run, each in a process of its own."""
