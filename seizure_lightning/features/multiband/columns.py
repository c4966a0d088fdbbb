"""What a row of the multiband features holds."""

from seizure_lightning.features.multiband.rhythm import RHYTHMS

SLOTS = 18  #: the channels in a row; those that a recording lacks are masked
WIDE = (1.0, 40.0)  #: the band in Hz of the spectrum and the rhythm
EDGES = (1, 3, 5, 8, 13, 20, 30, 41)  #: of the spectrum's bands, in Hz
#: The SMM's bands in Hz and windows in seconds. A narrow band needs a long window to fill a 16 × 16 scale.
FITS = {
    (1.0, 12.0): 3,
    (13.0, 40.0): 3,
    (1.0, 3.0): 7,
    (4.0, 7.0): 7,
    (8.0, 12.0): 7,
    (13.0, 24.0): 7,
    (25.0, 40.0): 7,
}
#: The groups of columns in a row, with their widths.
COLUMNS = {
    "valid": 1,
    "spectrum": len(EDGES),  # each band's power, and the line length
    "rhythm": RHYTHMS,
    "robust": len(FITS),
    "nu": len(FITS),
    "distance": 2 * len(FITS),
    "shape": len(EDGES) + RHYTHMS,  # the only group that is not relative to the background
}
BAND_POWERS = slice(1, len(EDGES))
LINE_LENGTH = len(EDGES)
SPECTRUM_AND_RHYTHM = slice(1, 1 + COLUMNS["spectrum"] + COLUMNS["rhythm"])
#: Until the background is known, the SMM's scales stand in a row from this column on.
FIRST_SCALE = SPECTRUM_AND_RHYTHM.stop + COLUMNS["robust"] + COLUMNS["nu"]
