defaults: [samples, _self_]
band: [1, 80]
scale: robust
sfreq: 200
notch: [50, 60]
