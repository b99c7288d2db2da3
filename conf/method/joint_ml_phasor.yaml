_target_: gridid.methods.JointMLPhasor
name: joint_ml_phasor
