"""Sends SYNTHETIC EEG to `monitor` through a real outlet that stops and starts again, and prints the markers.

liblsl searches the network by itself, so this runs only where there is nothing but loopback.
"""

import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from seizure_lightning.io.channels.names import SCALP

assert [name for _, name in socket.if_nameindex()] == ["lo"]
import pylsl  # noqa: E402

RATE = 200
folder = Path(sys.argv[1])
x = np.load(folder / "eeg.npy")


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, (folder / "log.txt").read_text()
        assert monitor.poll() is None, (folder / "log.txt").read_text()
        time.sleep(0.1)


def scored():
    path = folder / "x_scores.csv"
    return len(path.read_text().splitlines()) - 1 if path.exists() else 0


def send(samples):
    info = pylsl.StreamInfo("Ward", "EEG", len(SCALP) + 1, RATE, pylsl.cf_float32, "amplifier")
    info.set_channel_labels(["ECG", *SCALP])
    info.set_channel_units(["mV", *["volts"] * len(SCALP)])
    outlet = pylsl.StreamOutlet(info)
    wait_for(outlet.have_consumers)
    before = scored()
    outlet.push_chunk(np.vstack([samples[:1], samples * 1e-6]).T.astype(np.float32).copy())
    wait_for(lambda: scored() >= before + samples.shape[1] // RATE - 1)
    return outlet


def wait_for_stall(number):
    wait_for(lambda: (folder / "log.txt").read_text().count("has stalled") >= number)


command = [sys.executable, "-m", "seizure_lightning", "monitor", "--lsl", "Ward", "--markers", "-o", folder / "x.tsv"]
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job would pass on that it is ignored
with (folder / "log.txt").open("w") as log:
    monitor = subprocess.Popen(command, stdout=log, stderr=log)
try:
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "seizure-alarms", timeout=90)[0])
    inlet.open_stream(30)
    send(x[:, : 20 * RATE])
    wait_for(lambda: scored() >= 22)  # the gap is written while it lasts
    hung = send(x[:, 20 * RATE : 40 * RATE])  # this one falls silent and never closes, as when a machine crashes
    wait_for_stall(2)
    send(x[:, 40 * RATE :])
    print(*(inlet.pull_sample(30)[0][0] for _ in range(2)))
    monitor.send_signal(signal.SIGINT)
    print(monitor.wait(30))
finally:
    monitor.kill()
