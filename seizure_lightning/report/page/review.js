// The list of events, the controls, and the verdicts. Users' text only ever becomes textContent.

const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent), items = data.items;
data.scores = new Array(data.seconds).fill(null);  // null where a second has no score
for (const [first, scores] of data.scored) scores.forEach((score, i) => { data.scores[first + i] = score; });
const storageKey = JSON.stringify(["verdicts", data.name, data.start, items.map((item) => [item.onset, item.end])]);
const state = { index: 0, from: 0, traces: [], verdicts: items.map((item) => (item.marked ? "accepted" : null)) };
try { state.verdicts = JSON.parse(localStorage.getItem(storageKey)) ?? state.verdicts; } catch { /* storage is off */ }

function offer(id, values, first, label) {
  for (const value of values) $(id).add(new Option(label(value), value, false, value === first));
  $(id).onchange = () => { $(id).blur(); refilter(); };
}

function refilter() {
  const item = items[state.index], cutoffs = { low: +$("low").value, high: +$("high").value, notch: +$("notch").value };
  const montage = [...data.montages[$("montage").value], ...(data.ecg === null ? [] : [["ECG", [[data.ecg, 1]]]])];
  state.traces = item?.steps ? derive(decode($("eeg" + state.index).textContent, item.steps), montage, cutoffs, data.rate) : [];
  scroll(0);
}

function scroll(pages) {
  const item = items[state.index], page = +$("page").value;
  if (item?.steps) state.from = Math.max(item.start, Math.min(state.from + Math.round(pages * page), item.stop - page));
  drawEeg($("eeg"), data, item, state.traces, { from: state.from, page, gain: +$("gain").value });
  drawTimeline($("timeline"), data, item);
  $("caption").textContent = !item ? "Nothing was detected or marked."
    : !item.steps ? "This page has no room for this event's EEG. Open the recording in a viewer, or raise --threshold."
    : `${clock(data, state.from, true)}. The page holds ${clock(data, item.start)} to ${clock(data, item.stop)} at ` +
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
$("timeline").onclick = (event) => {
  const second = (event.offsetX / event.target.clientWidth) * data.scores.length;
  const distances = items.map((item) => Math.max(item.onset - second, second - item.end, 0));
  choose(distances.indexOf(Math.min(...distances)));
};

const hertz = (value) => (value ? `${value} Hz` : "off"), possible = (value) => value < data.rate / 2;
offer("montage", Object.keys(data.montages), null, String);
offer("gain", [20, 50, 70, 100, 150, 200, 300, 500, 1000, 2000], 150, (value) => `${value} µV`);
offer("low", [0, 0.3, 0.5, 1, 3, 5], 0.5, hertz);
offer("high", [0, 15, 30, 50, 70].filter(possible), 70, hertz);
offer("notch", [0, 50, 60].filter(possible), 0, hertz);
offer("page", [5, 10, 15, 20, 30, 60], 15, (value) => `${value} s`);
$("title").textContent = data.name;
$("about").textContent = `${data.model}, threshold ${data.threshold.toPrecision(3)}. ` +
  `${data.start ? "" : "Start time unknown: times count from the beginning. "}Research software, not a medical device.`;
const unscored = data.scores.filter((score) => score === null).length;
$("unscored").textContent = unscored ? `${unscored} s are gaps or could not be scored.` : "";
items.forEach((item, index) => {
  const row = $("events").appendChild(document.createElement("li"));
  const kind = item.marked ? "marked" : `confidence ${item.confidence.toFixed(2)}`;
  row.append(`${clock(data, item.onset)}, ${Math.round(item.end - item.onset)} s, ${kind}`, document.createElement("small"));
  row.onclick = () => choose(index);
});
choose(0);
