"use strict";
// From encoded samples to filtered traces in µV. The static page and the app of `review` share this.

const NO_SAMPLE = -32768;
const NOTCH_SHARPNESS = 20;

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes.buffer;
}

// Returns the channels of an embedded excerpt, given the µV in one digit of each.
function decode(base64, steps) {
  const digits = new Int16Array(bytesOf(base64));
  const length = digits.length / steps.length;
  return steps.map((step, row) => {
    const ofChannel = digits.subarray(row * length, (row + 1) * length);
    return Float32Array.from(ofChannel, (digit) => (digit === NO_SAMPLE ? NaN : digit * step));
  });
}

// Runs a second-order section over `x` in place, forwards and backwards. It starts afresh, from rest, after each gap.
// The `kind` is what it takes away: "low", "high" or "notch".
function filter(x, kind, hertz, rate) {
  if (!hertz || hertz >= rate / 2) return;
  const angle = (2 * Math.PI * hertz) / rate;
  const cos = Math.cos(angle);
  const width = Math.sin(angle) / (kind === "notch" ? NOTCH_SHARPNESS : Math.SQRT2);
  const [b0, b1] = { low: [(1 + cos) / 2, -1 - cos], high: [(1 - cos) / 2, 1 - cos], notch: [1, -2 * cos] }[kind];
  for (let pass = 0; pass < 2; pass++) {
    let x1 = NaN, x2, y1, y2;
    for (let i = 0; i < x.length; i++) {
      if (Number.isNaN(x1)) {
        x1 = x2 = x[i];
        y1 = y2 = kind === "low" ? 0 : x[i];
      }
      const y = (b0 * (x[i] + x2) + b1 * x1 + 2 * cos * y1 - (1 - width) * y2) / (1 + width);
      x2 = x1;
      x1 = x[i];
      y2 = y1;
      y1 = x[i] = y;
    }
    x.reverse();
  }
}

// Returns a trace with a filtered copy of its samples. Without a high-pass, it gets an `offset` that centres it.
function filtered(trace, cutoffs) {
  const x = trace.x.slice();
  for (const [kind, hertz] of Object.entries(cutoffs)) filter(x, kind, hertz, trace.rate);
  if (cutoffs.low) return { ...trace, x };
  const known = x.filter(Number.isFinite);
  return { ...trace, x, offset: known.reduce((sum, value) => sum + value, 0) / (known.length || 1) };
}

// Fills the controls that both pages have, each with its choices, and calls `changed` when one is used.
// `chosen` may have values to begin with, by a control's id.
function offerSettings(montages, rate, changed, chosen = {}) {
  const hertz = (value) => (value ? `${value} Hz` : "off");
  const isPossible = (value) => value < rate / 2;
  function offer(id, values, first, label) {
    const control = document.getElementById(id);
    const wanted = values.find((value) => String(value) === chosen[id]) ?? first;
    control.replaceChildren(...values.map((value) => new Option(label(value), value, false, value === wanted)));
    control.onchange = () => {
      control.blur();
      changed(control);
    };
  }
  offer("montage", montages, null, String);
  offer("gain", [10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 1000, 2000], 150, (value) => `${value} µV`);
  offer("low", [0, 0.3, 0.5, 1, 3, 5], 0.5, hertz);
  offer("high", [0, 15, 30, 50, 70].filter(isPossible), 70, hertz);
  offer("notch", [0, 50, 60].filter(isPossible), 0, hertz);
  offer("page", [5, 10, 15, 20, 30, 60], 15, (value) => `${value} s`);
}

function chosenCutoffs() {
  const hertz = (id) => Number(document.getElementById(id).value);
  return { low: hertz("low"), high: hertz("high"), notch: hertz("notch") };
}
