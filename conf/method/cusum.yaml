_target_: gridid.methods.Cusum
name: cusum
