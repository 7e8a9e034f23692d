name: default
width: 64  # of the context network on x
depth: 2
units: 32  # of the hidden layer on y
knots: 10  # pieces of each channel's curve; 0 for none
components: auto  # of the gated mixture that takes over where it gains; 0 never tries it, and a number forces it
experts: auto  # of the energy network that takes over where it gains, if components is auto; 0 never tries it, and a number forces it
