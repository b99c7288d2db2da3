_target_: gridid.methods.NewtonRaphson
name: newton_raphson
