"""The paper's algorithms (Section 6), kept as it gives them so that they can be compared with."""
