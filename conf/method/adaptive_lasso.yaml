_target_: gridid.methods.AdaptiveLasso
name: adaptive_lasso
