_target_: gridid.methods.PaToPa
name: patopa
