_target_: gridid.methods.Lasso
name: lasso
