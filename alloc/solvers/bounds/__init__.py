"""Upper bounds on the total utility of any legal allocation."""
