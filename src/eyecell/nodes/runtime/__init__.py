"""What the nodes share: parameters, QoS, diagnostics, lockstep and scheduling."""
