"""From a trace to margins, figures and a verdict."""
