_target_: gridid.methods.EIV
name: eiv
