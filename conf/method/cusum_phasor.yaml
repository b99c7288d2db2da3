_target_: gridid.methods.CusumPhasor
name: cusum_phasor
