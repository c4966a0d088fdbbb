"use strict";
// From an embedded excerpt to filtered traces in µV.

function decode(text, steps) {
  const digits = new Int16Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const length = digits.length / steps.length;
  return steps.map((step, row) =>
    Float32Array.from(digits.subarray(row * length, (row + 1) * length), (d) => (d === -32768 ? NaN : d * step)));
}

// A second-order section, run forwards and backwards. It starts afresh, from rest, after each gap.
function filter(x, kind, hertz, rate) {
  if (!hertz || hertz >= rate / 2) return;
  const angle = (2 * Math.PI * hertz) / rate, cos = Math.cos(angle);
  const width = Math.sin(angle) / (kind === "notch" ? 20 : Math.SQRT2);
  const [b0, b1] = { low: [(1 + cos) / 2, -1 - cos], high: [(1 - cos) / 2, 1 - cos], notch: [1, -2 * cos] }[kind];
  for (let pass = 0; pass < 2; pass++, x.reverse()) {
    let x1 = NaN, x2, y1, y2;
    for (let i = 0; i < x.length; i++) {
      if (Number.isNaN(x1)) { x1 = x2 = x[i]; y1 = y2 = kind === "low" ? 0 : x[i]; }
      const y = (b0 * (x[i] + x2) + b1 * x1 + 2 * cos * y1 - (1 - width) * y2) / (1 + width);
      x2 = x1; x1 = x[i]; y2 = y1; y1 = x[i] = y;
    }
  }
}

function derive(channels, montage, cutoffs, rate) {
  return montage.map(([name, weights]) => {
    const x = new Float32Array(channels[0].length);
    for (const [row, weight] of weights) channels[row].forEach((value, i) => { x[i] += weight * value; });
    for (const [kind, hertz] of Object.entries(cutoffs)) filter(x, kind, hertz, rate);
    return { name, x };
  });
}
