"""Inside a simulated radio: its limits, its true gains and its flaws."""
