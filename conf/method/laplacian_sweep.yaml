_target_: gridid.methods.LaplacianSweep
name: laplacian_sweep
