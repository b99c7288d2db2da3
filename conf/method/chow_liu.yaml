_target_: gridid.methods.ChowLiu
name: chow_liu
