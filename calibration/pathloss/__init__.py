"""Path-loss models, and fitting them to tables of readings or to a survey with two radios."""
