defaults: [legmm, _self_]
use: lecm
