# One epoch, which stops at the first NaN in a gradient and says where it arose.
max_epochs: 1
detect_anomaly: true
