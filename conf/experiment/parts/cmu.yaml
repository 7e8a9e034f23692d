# @package _global_
data_help: |
  CMU publishes the trials at http://mocap.cs.cmu.edu as ASF/AMC, and Bruce Hahne (cgspeed) has converted
  them to BVH. Either will do. Lay them out as
    cmu/running/train/     cmu/running/test/
    cmu/basketball/train/  cmu/basketball/test/
    cmu/jumping/train/     cmu/jumping/test/
  with each subject's .asf beside its .amc files (16.asf for 16_02.amc). For example, subjects 09 and 35 run,
  06 plays basketball, and 16 and 49 jump. cmu/walking/ and cmu/continuous/86_01.amc are optional.
regimes:
  running: {train: cmu/running/train, test: cmu/running/test}
  basketball: {train: cmu/basketball/train, test: cmu/basketball/test}
  jumping: {train: cmu/jumping/train, test: cmu/jumping/test}
  walking: {train: cmu/walking/train, test: cmu/walking/test}
# The paper's figure has jumping → running and its text running → jumping. Its jump, 13_41, is replaced by 16_02.
scenarios:
  running_to_basketball: {pre: running, post: basketball, joined: ["35_26", "06_15"]}
  basketball_to_jumping: {pre: basketball, post: jumping, joined: ["06_15", "16_02"]}
  jumping_to_running: {pre: jumping, post: running, joined: ["16_02", "35_26"]}
  running_to_jumping: {pre: running, post: jumping, joined: ["35_26", "16_02"]}
