_target_: gridid.methods.JointMLKnown
name: joint_ml_known
