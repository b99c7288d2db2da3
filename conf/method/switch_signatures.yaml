_target_: gridid.methods.SwitchSignatures
name: switch_signatures
