// Connects the controls and the keys, and starts the page.

// Each action has a button's id or a name, what it does, and its keys.
const ACTIONS = {
  back: [() => turn(-1), "arrowleft", "pageup"],
  forward: [() => turn(1), "arrowright", "pagedown"],
  secondBack: [() => goTo(view.wanted - 1), "shift+arrowleft"],
  secondOn: [() => goTo(view.wanted + 1), "shift+arrowright"],
  first: [() => goTo(0), "home"],
  last: [() => goTo(recording.duration), "end"],
  firstUnread: [() => goTo(unread()[0]?.[0] ?? view.wanted), "f"],
  typeTime: [() => $("go").focus(), "g"],
  larger: [() => changeGain(-1), "arrowup"],
  smaller: [() => changeGain(1), "arrowdown"],
  next: [() => visitNeighbour(1), "n"],
  previous: [() => visitNeighbour(-1), "p"],
  miss: [() => visitStop("miss", 1), "k"],
  missBefore: [() => visitStop("miss", -1), "shift+k"],
  alarm: [() => visitStop("alarm", 1), "l"],
  alarmBefore: [() => visitStop("alarm", -1), "shift+l"],
  disagreement: [() => visitStop("disagreement", 1), "d"],
  disagreementBefore: [() => visitStop("disagreement", -1), "shift+d"],
  "read-on": [readOn, " "],
  "read-all": [() => setRead(0, view.from + view.page, true)],
  unread: [() => setRead(view.from, view.from + view.page, false)],
  accept: [() => changeInSight({ verdict: "seizure" }), "a"],
  reject: [() => changeInSight({ verdict: "rejected" }), "r"],
  unsure: [() => changeInSight({ verdict: "unsure" }), "u"],
  remove: [() => labels.marks[chosenKey] && changeInSight(null), "delete", "backspace"],
  add: [() => addSeizure(pointerTime()), "m"],
  moveOnset: [() => moveEdge("onset", pointerTime()), "["],
  moveEnd: [() => moveEdge("end", pointerTime()), "]"],
  undo: [undo, "z", "control+z"],
  run: [runModel],
  enlarge: [enlargeTrends, "t"],
  "threshold-reset": [() => loadCandidates(detector.ownThreshold)],
};

// Runs an action at once or, while another recording is being opened, in that.
async function whenOpen(action) {
  while (view.isOpening) await pause(5);
  return action();
}

function enlargeTrends() {
  $("trends").classList.toggle("large");
  onresize();
}

function pressKey(press) {
  if (press.key === "Escape") document.activeElement.blur();
  const isTyping = press.target.matches("input:not([type=range]), select");
  const isAltGraph = press.getModifierState("AltGraph") || press.key === "[" || press.key === "]";
  if (isTyping || (press.altKey && !isAltGraph)) return;
  const control = (press.ctrlKey || press.metaKey) && !isAltGraph ? "control+" : "";
  const shift = press.shiftKey && /^(Arrow.*|[kld])$/i.test(press.key) ? "shift+" : "";
  const match = Object.values(ACTIONS).find((entry) => entry.includes(control + shift + press.key.toLowerCase()));
  if (!match) return;
  press.preventDefault();
  if (press.repeat && pagesToRead > 0) return;  // a held key stops as soon as it is let go
  whenOpen(match[0]);
}

// Adds to the list of what is wrong with the recording.
function warnOf(messages) {
  const list = $("warnings").querySelector(".popup");
  const known = [...list.children].map((line) => line.textContent);
  for (const message of messages) if (!known.includes(message)) add(list, "p", message);
  $("warnings").hidden = !list.children.length;
  $("warnings").querySelector("summary").textContent = `Warnings (${list.children.length})`;
}

function connectEditor({ types, patterns }) {
  for (const [code, meaning] of Object.entries(types)) $("seizure-types").append(new Option(meaning, code));
  for (const [code, meaning] of Object.entries(patterns)) {
    $("pattern-types").append(new Option(`${code.toUpperCase()}: ${meaning}`, code));
  }
  $("type").onchange = () => {
    $("type").blur();
    const type = $("type").value;
    const ofSeizure = chosenEvent().verdict === "pattern" ? { verdict: "seizure" } : {};
    change(chosenEvent(), { type, ...(type in patterns ? { verdict: "pattern" } : ofSeizure) });
  };
  for (const field of TEXT_FIELDS) {
    let edited = null;  // a click may choose another event before the field is left
    $(field).onfocus = () => { edited = chosenEvent(); };
    $(field).onchange = () => {
      const verdict = edited.verdict === "candidate" ? { verdict: "unsure" } : {};
      change(edited, { [field]: $(field).value, ...verdict });
      $(field).blur();
    };
  }
  onbeforeunload = (leaving) => {
    document.activeElement.blur();
    if (unsavedEdits > 0) leaving.preventDefault();
  };
}

function connectControls(about) {
  for (const [id, [action]] of Object.entries(ACTIONS)) {
    if (!$(id)) continue;
    $(id).onclick = () => {
      $(id).blur();  // or Space would press it again
      whenOpen(action);
    };
  }
  onkeydown = pressKey;
  onresize = () => whenOpen(() => {
    drawTrends();
    showLabels();
  });
  $("go").onkeydown = (press) => {
    if (press.key === "Enter") goToTyped();
  };
  $("threshold").oninput = () => loadCandidates(Number($("threshold").value));
  $("run").textContent = `Find seizures with ${about.runnable}`;
  $("all").href = `/?${new URLSearchParams({ token: ownAddress.get("token") })}`;
  $("all").hidden = about.others === 0;
  connectEditor(about);
}

// Offers the settings that the open recording allows, with those chosen that the reader last had.
function showSettings() {
  const chosen = JSON.parse(sessionStorage.getItem("settings")) ?? {};
  offerSettings(recording.montages, recording.rate, (control) => {
    sessionStorage.setItem("settings", JSON.stringify(Object.assign(chosen, { [control.id]: control.value })));
    goTo(view.wanted);
  }, chosen);
}

function showNotes() {
  $("notes").hidden = !recording.notes.length;
  $("notes").querySelector("summary").textContent = `Notes (${recording.notes.length})`;
  $("note-list").replaceChildren();
  for (const [onset, text] of recording.notes) {
    add($("note-list"), "li", `${clock(recording.start, onset)} ${text}`).onclick = () => goTo(onset - LEAD_IN);
  }
}

// Shows all that belongs to the recording which has just been opened.
function showRecording() {
  history.replaceState(null, "", addressOf("/"));
  $("title").textContent = $("title").title = recording.name;
  $("export-tsv").href = addressOf("/api/export", { kind: "tsv" });
  $("export-edf").href = addressOf("/api/export", { kind: "edf" });
  $("warnings").querySelector(".popup").replaceChildren();
  warnOf([...recording.warnings, ...(memoryOf(recordingName).notes ?? [])]);
  trends = memoryOf(recordingName).trends;
  showSettings();
  showNotes();
  offerStops();
}

async function start() {
  const name = recordingName ?? (await ask("cohort")).rows[0].name;
  connectControls(await ask("recording", { recording: name }));
  await openAt(name, Number(sessionStorage.getItem(`from ${name}`)));
  listenToPointer();
  watchLabels();
}

start();
