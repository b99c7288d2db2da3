"""The targets of gridid's own estimator, judged like the claims of a paper."""
