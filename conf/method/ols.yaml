_target_: gridid.methods.OLS
name: ols
