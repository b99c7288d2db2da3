_target_: gridid.methods.JointMLOnlinePhasor
name: joint_ml_online_phasor
