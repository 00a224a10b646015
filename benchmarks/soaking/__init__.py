"""The parts of `benchmarks.soak`: senders that know their truth, their faults, and the audit."""
