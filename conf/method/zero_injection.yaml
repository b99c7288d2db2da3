_target_: gridid.methods.ZeroInjection
name: zero_injection
