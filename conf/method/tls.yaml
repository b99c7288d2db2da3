_target_: gridid.methods.TLS
name: tls
