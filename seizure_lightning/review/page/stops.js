// A second reader's marks, and going from one miss, false alarm or disagreement to the next, across recordings.

const OTHER_COLOUR = "#7a6bbd";
const STOP_NAMES = { miss: "miss", alarm: "false alarm", disagreement: "disagreement" };
let lastStop = null;  // its onset, as long as the reader stays on its page

function showStop(onset) {
  goTo(onset - LEAD_IN);
  lastStop = { onset, page: view.wanted };
  choose(shownEvents().find((event) => overlap(event, { onset, end: onset + 1 }))?.key ?? null);
}

// Goes to the next (1) or the previous (-1) stop of a kind.
async function visitStop(kind, direction) {
  await lastRequest;
  const from = lastStop?.page === view.wanted ? lastStop.onset : view.wanted - direction / 1000;
  const stop = await ask("stop", { kind, direction, from });
  if (!stop) return complain(`There is no ${direction > 0 ? "later" : "earlier"} ${STOP_NAMES[kind]}.`);
  if (stop.recording !== recordingName) await openAt(stop.recording, stop.onset - LEAD_IN);
  showStop(stop.onset);
}

function offerStops() {
  $("miss").hidden = $("alarm").hidden = !recording.has_results;
  $("disagreement").hidden = $("other-legend").hidden = !recording.other;
  $("other-name").textContent = recording.other?.name ?? "";
}

function drawOther(sheet, scale, top, tall) {
  for (const [onset, end] of recording.other?.seizures ?? []) drawSpan(sheet, scale, OTHER_COLOUR, onset, end, top, tall);
}
