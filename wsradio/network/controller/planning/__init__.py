"""From the agents' measurements and the operator's manual grants to a plan."""
