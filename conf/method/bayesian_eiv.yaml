_target_: gridid.methods.BayesianEIV
name: bayesian_eiv
