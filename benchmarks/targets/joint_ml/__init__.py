"""The targets of gridid's own estimator on balanced feeders and on homes."""
