"""The parts that `covregrf.plots` draws with."""
