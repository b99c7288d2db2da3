_target_: gridid.methods.ACFit
name: ac_fit
