// The list of events, the controls, and the verdicts. Users' text only ever becomes textContent.

const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent), items = data.items;
const scores = expandScores(data.scored, data.seconds, data.threshold);
const reasons = expandReasons(data.reasons);
const storageKey = JSON.stringify(["verdicts", data.name, data.start, items.map((item) => [item.onset, item.end])]);
const state = { index: 0, from: 0, traces: [], verdicts: items.map((item) => (item.marked ? "accepted" : null)) };
try { state.verdicts = JSON.parse(localStorage.getItem(storageKey)) ?? state.verdicts; } catch { /* storage is off */ }

function drawTimeline(chosen) {
  const sheet = surface($("timeline"));
  const scale = timeScale(0, Math.max(data.seconds, 1), 0, sheet.width);
  const floor = sheet.height - 26;
  for (const [start, stop] of scores.unscored) drawSpan(sheet, scale, COLOURS.unscored, start, stop, 0, floor);
  for (const [start, stop] of between(data.segments, 0)) drawSpan(sheet, scale, COLOURS.gap, start, stop, 0, floor);
  for (const { onset, end, marked } of items) {
    if (marked) drawSpan(sheet, scale, COLOURS.marked, onset, end, 0, floor);
    else drawSpan(sheet, scale, COLOURS.score, onset, end, floor + 3, 6);
  }
  drawScores(sheet, scale, scores, data.threshold, 12, floor);
  drawTimeAxis(sheet, scale, data.start);
  if (chosen) sheet.text("▼", scale.x((chosen.onset + chosen.end) / 2), 9);
}

function drawItems(sheet, scale) {
  for (const { onset, end, marked } of items) {
    drawSpan(sheet, scale, marked ? COLOURS.marked : COLOURS.score, onset, end, marked ? 6 : 0, 5);
  }
}

// Returns the chosen montage of the chosen item's excerpt, and its ECG.
function derive(item) {
  const channels = decode($("eeg" + state.index).textContent, item.steps);
  const heart = data.ecg === null ? [] : [["ECG", [[data.ecg, 1]]]];
  return [...data.montages[$("montage").value], ...heart].map(([name, weights]) => {
    const x = new Float32Array(channels[0].length);
    for (const [row, weight] of weights) channels[row].forEach((value, i) => { x[i] += weight * value; });
    return { name, x, start: item.start, rate: data.rate };
  });
}

function refilter() {
  const item = items[state.index];
  state.traces = item?.steps ? derive(item).map((trace) => filtered(trace, chosenCutoffs())) : [];
  scroll(0);
}

function scroll(pages) {
  const item = items[state.index];
  const page = Number($("page").value);
  if (item?.steps) state.from = Math.max(item.start, Math.min(state.from + Math.round(pages * page), item.stop - page));
  const view = { from: state.from, page, gain: Number($("gain").value), traces: state.traces };
  $("reasons").hidden = !reasons || !item?.steps;  // before the EEG takes its size
  const scale = drawEeg($("eeg"), { ...view, start: data.start, notes: data.notes, behind: drawItems });
  drawReasons($("reasons"), scale, reasons);
  drawTimeline(item);
  $("caption").textContent = !item ? "Nothing was detected or marked."
    : !item.steps ? "This page has no room for this event's EEG. Open the recording in a viewer, or raise --threshold."
    : `${clock(data.start, state.from, true)}. The page holds ${clock(data.start, item.start)} to ${clock(data.start, item.stop)} at ` +
      `${data.rate} Hz${item.stop < item.end ? ", which is the event's beginning only" : ""}. Negative is up.`;
}

function choose(index) {
  state.index = Math.max(0, Math.min(index, items.length - 1));
  state.from = Math.floor(items[state.index]?.onset ?? 0) - 3;
  [...$("events").children].forEach((row, i) => {
    const { channels } = items[i];
    row.setAttribute("aria-current", i === state.index);
    row.dataset.verdict = state.verdicts[i] ?? "";
    row.lastChild.textContent = [state.verdicts[i] ?? "unreviewed", ...channels].join(" · ");
  });
  $("events").children[state.index]?.scrollIntoView({ block: "nearest" });
  const open = state.verdicts.filter((verdict) => !verdict).length;
  $("progress").textContent = `${items.length - open} of ${items.length} decided.` +
    (open ? " The others are saved as unreviewed, which training takes as background." : "");
  refilter();
}

function decide(verdict) {
  if (!items.length) return;
  state.verdicts[state.index] = verdict;
  try { localStorage.setItem(storageKey, JSON.stringify(state.verdicts)); } catch { /* storage is off */ }
  choose(state.index + 1);
}

function save() {
  const cell = (text) => `"${(/^\s*[=+\-@']/.test(text) ? "'" : "") + text.replaceAll('"', '""')}"`;  // never a formula
  const types = state.verdicts.map((verdict) => (verdict === "accepted" ? "sz" : verdict ?? "unreviewed"));
  const rows = items.map((item, i) => `${item.onset.toFixed(2)},${item.end.toFixed(2)},${types[i]}`);
  const lines = (rows.length ? rows : [",,"]).map((row) => `${cell(data.name)},${cell(data.subject)},${row}\n`);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufefffile,subject,onset,offset,type\n", ...lines], { type: "text/csv" }));
  link.download = data.name.replace(/[^\p{L}\p{N}.-]+/gu, "_") + "_verdicts.csv";
  link.click();
}

const actions = {
  previous: [() => choose(state.index - 1), "p", "arrowup"],
  next: [() => choose(state.index + 1), "n", "arrowdown"],
  back: [() => scroll(-0.5), "arrowleft"],
  forward: [() => scroll(0.5), "arrowright"],
  accept: [() => decide("accepted"), "a"],
  reject: [() => decide("rejected"), "r"],
  save: [save, "s"],
};
for (const [id, [action]] of Object.entries(actions)) $(id).onclick = action;
onkeydown = (event) => {
  const match = Object.values(actions).find((entry) => entry.includes(event.key.toLowerCase()));
  if (!match || event.ctrlKey || event.metaKey || event.altKey || event.target.tagName === "SELECT") return;
  event.preventDefault();
  match[0]();
};
onresize = () => scroll(0);
$("timeline").onmousemove = (event) => {
  const second = Math.floor((event.offsetX / event.target.clientWidth) * data.seconds);
  const stop = second + Math.max(5, data.seconds / event.target.clientWidth);
  if (reasons) event.target.title = `${clock(data.start, second)}. ${reasonsInWords(reasons, second, stop)}`;
};
$("timeline").onclick = (event) => {
  const second = (event.offsetX / event.target.clientWidth) * data.seconds;
  const distances = items.map((item) => Math.max(item.onset - second, second - item.end, 0));
  choose(distances.indexOf(Math.min(...distances)));
};

offerSettings(Object.keys(data.montages), data.rate, refilter);
$("title").textContent = data.name;
$("about").textContent = `${data.model}, threshold ${data.threshold.toPrecision(3)}. ` +
  `${data.start ? "" : "Start time unknown: times count from the beginning. "}Research software, not a medical device.`;
const unscored = scores.values.filter(Number.isNaN).length;
$("unscored").textContent = unscored ? `${unscored} s are gaps or could not be scored.` : "";
items.forEach((item, index) => {
  const row = $("events").appendChild(document.createElement("li"));
  const kind = item.marked ? "marked" : `confidence ${item.confidence.toFixed(2)}`;
  row.append(`${clock(data.start, item.onset)}, ${Math.round(item.end - item.onset)} s, ${kind}`, document.createElement("small"));
  row.onclick = () => choose(index);
});
choose(0);
