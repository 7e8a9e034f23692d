# Usage: scusum answer state=FILE name=FAULT
# Gives a verdict on an incident to the state of detect, running or not.
state: null  # the state of scusum detect
verdict: null  # name, dismiss, accept, pause or resume; name= alone means name
incident: null  # its number, for name and dismiss; null is the open one
name: null  # what the fault is called when it comes again
source: null  # the machine, in a fleet; without it, pause and resume go to all
detector: null  # only if the state's detector has moved
imports: []  # modules to import first, for what they register
