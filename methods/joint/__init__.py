"""gridid's own estimator: topology and impedances by maximum likelihood. See docs/joint-ml.md."""
