defaults:
  - _self_
  - scoring

arl: 10000  # mean number of frames between false alarms, or with time stamps a duration: 12h, 30d
b: null  # the threshold; null calibrates it to arl
M: auto  # the truncation level; null is the untruncated rule
level: true  # count the level itself as evidence, beside the steps
guard: true  # make an alarm take enough frames that one outlier cannot raise it
adapt: null  # keep learning what is normal; null is true without post, and as needed with it
settle: auto  # frames, or a duration, after which a change is the new normal; null for never
categories: null  # text or coded columns to watch as categories
tests: null  # the tests to run without post, by name; null takes all that suit the data
