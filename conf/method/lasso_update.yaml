_target_: gridid.methods.LassoUpdate
name: lasso_update
