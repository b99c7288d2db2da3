_target_: gridid.methods.PhaseChangepoints
name: phase_changepoints
