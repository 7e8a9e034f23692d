name: energy
experts: null  # null is six for each channel, from 64 to 256
width: 64  # of the context network on x
depth: 2
knots: 10  # pieces of each channel's curve; 0 for none
