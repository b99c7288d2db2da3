_target_: gridid.methods.JointMLOnline
name: joint_ml_online
