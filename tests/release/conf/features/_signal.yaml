channels: null  # the 10-20 channels that the whole cohort has
montage: auto  # referential, average, bipolar
sfreq: null  # Hz; the cohort's lowest rate, at most 512
notch: null  # mains frequency in Hz, or a list
