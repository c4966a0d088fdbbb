root: null  # a cohort's folder, or a list of them; unset means the synthetic cohort
test_root: null  # test on this cohort instead of on folds
same_names: error  # whether subjects named alike in two cohorts are the same people: same, different
subjects: null  # a list; unset means all
exclude: null
max_background: null  # seconds of each training subject's background
unlisted: error  # for recordings without annotation: background, skip
skip_bad: false  # go on without files that cannot be used
validation: auto  # the share set aside; auto is 0.2 if a callback, a budget or the model's own step needs it, else 0
classes: []  # further types of mark to score, such as [lpd,gpd]
train_subjects: null  # so many of the training people with seizures, for a learning curve; unset means all
num_workers: 0  # of each loader

layout: auto  # bids, chbmit, siena, tusz, upenn or folder, if the guess is wrong
subject_from: auto  # in a plain folder: folder, subfolder, name, header, or file if each is another person
unit: null  # of the samples, such as mV or 0.1uV, in place of the one that the files state
channel_map: null  # as in {Ch1:Fp1,ECG2:null}, or a table with the columns old and new
data_format: null  # int16 or int32, for a Neuroscan file whose header does not tell
encoding: null  # of tables and annotations that are not Unicode, such as cp932

labels: null  # the label table, if it is not at the top of the folder
columns: {file: null, subject: null, date: null, onset: null, offset: null, duration: null, type: null}
words: {seizure: [], start: [], end: [], ignore: []}  # beside the built-in ones
times: auto  # what hh:mm:ss means: clock, elapsed
date_order: auto  # what 01/02/2024 means: dmy, mdy
default_duration: null  # seconds, for seizures marked without an end
detections_as_marks: false  # whether event files from `detect` beside the recordings count as marks
marks_by: null  # the reader, sheet or file to follow, where several have marks
consensus: null  # or else the rule that unites them: any, majority, all
ignore_columns: []  # headings that say nothing about whether a row is a seizure

synthetic: {patients: 20, sfreq: 500, seconds: null, seed: 0}
