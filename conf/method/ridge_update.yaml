_target_: gridid.methods.RidgeUpdate
name: ridge_update
