// Why each second got its score. The static page and the app of `review` share this.

const REASON_WORDS = { itself: "by itself", change: "change from the background" };
const REASON_COLOURS = [COLOURS.score, "#e69f00"];
const NAMED_CHANNELS = 3;
const UNKNOWN_REASON = -128;
const LARGEST_EVIDENCE = 6;  // log odds at the edge of the strip

// Returns a function of a second, which gives its `evidence` of each kind (NaN if unknown) and its leading `channels`.
function expandReasons(packed) {
  if (!packed) return null;
  const bytes = Int8Array.from(atob(packed.bytes), (letter) => letter.charCodeAt(0));
  const kinds = packed.kinds.length;
  const width = kinds + NAMED_CHANNELS;
  function at(second) {
    const row = [...bytes.subarray(second * width, (second + 1) * width)];
    const evidence = packed.kinds.map((_, kind) => ((row[kind] ?? UNKNOWN_REASON) === UNKNOWN_REASON ? NaN : row[kind] / 10));
    return { evidence, channels: row.slice(kinds).filter((index) => index >= 0).map((index) => packed.channels[index]) };
  }
  return { names: packed.kinds.map((kind) => REASON_WORDS[kind] ?? kind), at };
}

const wholeSeconds = (from, to) => Array.from({ length: Math.ceil(to) - Math.floor(from) }, (_, i) => Math.floor(from) + i);

// Returns the mean evidence of each kind in a stretch, and the channels that lead most often there, in words.
function reasonsInWords(reasons, from, to) {
  const seconds = wholeSeconds(Math.max(from, 0), to).map(reasons.at);
  const means = reasons.names.map((name, kind) => {
    const known = seconds.map(({ evidence }) => evidence[kind]).filter(Number.isFinite);
    const mean = known.reduce((sum, value) => sum + value, 0) / known.length;
    return `${name} ${known.length ? (mean > 0 ? "+" : "") + mean.toFixed(1) : "unknown"}`;
  });
  const votes = new Map();
  for (const { channels } of seconds) {
    channels.forEach((name, rank) => votes.set(name, (votes.get(name) ?? 0) + NAMED_CHANNELS - rank));
  }
  const leading = [...votes].sort((a, b) => b[1] - a[1]).slice(0, NAMED_CHANNELS).map(([name]) => name);
  return `Evidence for a seizure: ${means.join(", ")}.` + (leading.length ? ` Strongest in ${leading.join(", ")}.` : "");
}

// Draws a bar for each kind of evidence in each second of a page, up for a seizure and down against it.
function drawReasons(canvas, scale, reasons) {
  if (canvas.hidden || !reasons) return;
  const { box, text, height } = surface(canvas);
  const reach = (height - 14) / 2;
  const y = (evidence) => reach * (1 - Math.max(-1, Math.min(evidence / LARGEST_EVIDENCE, 1)));
  const wide = scale.pixelsPerSecond / (reasons.names.length + 1);
  for (const second of wholeSeconds(scale.from, scale.to)) {
    reasons.at(second).evidence.forEach((value, kind) => {
      const colour = REASON_COLOURS[kind] ?? COLOURS.faint;
      if (Number.isFinite(value)) box(colour, scale.x(second) + (kind + 0.5) * wide, y(value), wide, y(0) - y(value));
    });
  }
  box(COLOURS.faint, scale.left, y(0), scale.right - scale.left, 1);
  text("for", scale.left - 6, y(0) - 4, "right", COLOURS.faint);
  text("against", scale.left - 6, y(0) + 12, "right", COLOURS.faint);
  canvas.setAttribute("aria-label", reasonsInWords(reasons, scale.from, scale.to));
  text(canvas.getAttribute("aria-label"), scale.left, height - 3, "left");
  reasons.names.forEach((name, kind) => {
    text(name.split(" ").find((word) => word.length > 2), scale.right + 6, 12 + 13 * kind, "left", REASON_COLOURS[kind]);
  });
}
