"""What is done to whole states and operators: canonical forms, sums, gauges and measurements."""
