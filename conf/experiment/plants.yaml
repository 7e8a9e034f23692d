# @package _global_
title: Events in real plants and servers
description: >-
  Each method is fitted on a site's normal operation alone, and then watches its labelled recordings. Counts are
  summed over the sites of a source. The control charts are fitted on the first 70% of the normal frames. They alarm
  when three frames in a row exceed the highest such value of the other 30%, and hold for 10 frames. The data and
  its labels are those of BATADAL (Taormina et al.), GECCO 2018 (Thüringer Fernwasserversorgung; Rehbach et al.),
  ASD (Li et al.), SMD (Su et al.), SKAB (Katser and Kozitsin), Cranfield (Ruiz-Cárcel et al.), the oil wells of 3W
  (Vargas et al., Petrobras), an air handler (Granderson et al., LBNL), the IMS bearings (University of Cincinnati,
  through NASA), an office room (Candanedo and Feldheim), the gait of Daphnet (Bächlin et al.) and spacecraft telemetry
  (Hundman et al., JPL). The start of the bearings' damage is model-labelled, and in the room, absences under half an
  hour are joined to the visit.
data_help: |
  streams/ holds a folder for each site, named SOURCE or SOURCE-SITE. Each has normal/, with a file for each unbroken
  recording, and watch/, whose files add a column "label": 0 is normal, and 1 an event.
procedure: plants
arl: 3000
order: null  # as scusum fit chooses it
progress: false
options:
  folder: streams  # in data_dir
  sources: null  # such as [batadal,skab] or smd-1-7; null takes all
  methods: [scusum, t2, var, nearest]
  lasting: [batadal, skab, cranfield, bearing, well, hvac, room]  # the sources of the mean held; null takes all
  s_source: batadal  # the source whose S the table gives
