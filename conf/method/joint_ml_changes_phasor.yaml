_target_: gridid.methods.JointMLChangesPhasor
name: joint_ml_changes_phasor
