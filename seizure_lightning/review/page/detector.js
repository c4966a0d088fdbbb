// What the detector found: its scores, its candidates at the chosen threshold, and running it.

const detector = { scores: null, reasons: null, threshold: 0, ownThreshold: 0, candidates: [] };

async function loadCandidates(threshold) {
  const isOwn = threshold === detector.ownThreshold;
  detector.threshold = threshold;
  $("threshold").value = threshold;
  $("threshold-value").textContent = threshold.toPrecision(3);
  $("threshold-reset").hidden = isOwn;
  const name = recordingName;
  const candidates = await ask("candidates", isOwn ? {} : { threshold });
  if (threshold !== detector.threshold || name !== recordingName) return;  // the reader has moved on
  $("run").hidden = candidates !== null || !recording.runnable;
  detector.candidates = candidates ?? [];
  drawTrends();
  showLabels();
}

async function loadDetections() {
  const found = await ask("scores");
  const chosen = detector.threshold === detector.ownThreshold ? null : detector.threshold;  // in an earlier file
  detector.scores = memoryOf(recordingName).scores = found && expandScores(found.scored, lastSecond(), found.threshold);
  detector.reasons = found && expandReasons(found.reasons);
  $("reasons").hidden = !detector.reasons;
  $("threshold-row").hidden = !found;
  if (found) {
    detector.ownThreshold = found.threshold;
    Object.assign($("threshold"), { min: detector.scores.low, max: detector.scores.high });
    $("threshold-row").title = `The scores of ${found.model}`;
  }
  await loadCandidates((found && chosen) ?? detector.ownThreshold);
}

async function runModel() {
  $("run").disabled = true;
  try {
    const name = recordingName;
    const isDone = await follow(recording.runnable, () => request("detect", { recording: name }, { method: "POST", body: "{}" }));
    if (isDone && name === recordingName) await loadDetections();
  } finally {
    $("run").disabled = false;
  }
}
