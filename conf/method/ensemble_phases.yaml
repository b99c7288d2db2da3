_target_: gridid.methods.EnsemblePhases
name: ensemble_phases
