_target_: gridid.methods.ACFitPhasor
name: ac_fit_phasor
