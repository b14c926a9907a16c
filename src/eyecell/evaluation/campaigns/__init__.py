"""Many simulated runs: over seeds, or over faults."""
