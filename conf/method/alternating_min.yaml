_target_: gridid.methods.AlternatingMin
name: alternating_min
