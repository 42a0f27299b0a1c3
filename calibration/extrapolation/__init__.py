"""Design Rules 3 and 4: from levels on the control channel to conflicts and efficiencies elsewhere."""
