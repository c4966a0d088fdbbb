root: null  # a cohort's folder, or a list of them; unset means the synthetic cohort
test_root: null  # test on this cohort instead of on folds
same_names: error  # whether subjects named alike in two cohorts are the same people: same, different
subjects: null  # a list; unset means all
exclude: null
max_background: null  # seconds of each training subject's background
unlisted: error  # for recordings without annotation: background, skip
skip_bad: false  # go on without files that cannot be used
unit: null  # for channels whose own unit is empty or garbled

labels: null  # the label table, if it is not at the top of the folder
columns: {file: null, subject: null, date: null, onset: null, offset: null, duration: null, type: null}
times: auto  # what hh:mm:ss means: clock, elapsed
date_order: auto  # what 01/02/2024 means: dmy, mdy
default_duration: null  # seconds, for seizures logged without an end

synthetic: {patients: 20, sfreq: 500, seconds: null, seed: 0}
