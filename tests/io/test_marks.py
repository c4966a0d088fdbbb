"""The one rule from text to seizures."""

import pytest
from helpers import run_command, seizures_in, write_long
from hypothesis import given, settings
from hypothesis import strategies as st
from vendors import digits, write_brainvision, write_nihon_kohden, write_persyst

import seizure_lightning as sl
from seizure_lightning.io.annotations.pairing import Mark, pair_marks
from seizure_lightning.io.annotations.words import Meaning, Words

TEXTS = {
    Meaning.SEIZURE: [
        *("Seizure", "sz", "szs", "GTCS", "sz_foc_ia", "focal non-motor seizure", "non-convulsive seizure"),
        *("Seizure no. 2", "Seizure with post-ictal suppression", "Seizure, patient not responding"),
        *("seizure, no clinical signs", "seizure - no EEG", "Seizure over left temporal", "seizure, stops talking"),
        *("not responding, seizure", "Anfall", "crise", "てんかん発作", "I think this is a sz", "absence seizure"),
    ],
    Meaning.START: ["Seizure onset over left temporal", "sz onset #3", "SeizureStart", "Anfall Beginn", "start of sz"],
    Meaning.END: ["sz end (réveil)", "SeizureEnd", "end of focal seizure", "seizure over", "Seizure: offset"],
    Meaning.DENIED: [
        *("no seizure", "not a seizure", "non-seizure", "No clinical or EEG seizure", "seizure-free", "seizure: no"),
        *("Anti-seizure medication given", "Seizure button test", "r/o seizure", "post-ictal", "inter-ictal spikes"),
        *("psychogenic seizure", "non-epileptic seizure", "seizure not confirmed", "h/o seizures", "kein Anfall"),
    ],
    Meaning.OTHER: ["eyes closed", "size", "photic 10 Hz", "Recording starts", "", "interictal"],
    Meaning.BARE_START: ["eeg onset"],
    Meaning.BARE_END: ["offset"],
}
ALL_TEXTS = [(text, meaning) for meaning, texts in TEXTS.items() for text in texts]
REMARKS = ["patient not responding", "no clinical signs", "nurse in room", "with post-ictal suppression", "left arm"]


@pytest.mark.parametrize(("text", "meaning"), ALL_TEXTS)
def test_what_a_text_means(text, meaning):
    assert Words().meaning(text) is meaning
    assert Words().meaning(f"  {text.upper()} ") is meaning


@settings(max_examples=200)
@given(st.sampled_from(["Seizure", "sz onset", "sz end", "no seizure"]), st.lists(st.sampled_from(REMARKS), max_size=3))
def test_a_remark_after_the_mark_changes_nothing(text, remarks):
    assert Words().meaning(", ".join([text, *remarks])) is Words().meaning(text)


@settings(max_examples=200)
@given(st.text())
def test_an_ignored_word_wins_in_any_text(text):
    assert Words(ignore=["drill"]).meaning(f"{text}; Drill") is Meaning.DENIED


@st.composite
def marked_seizures(draw):
    """Seizures that lie well apart, each marked in a way of its own, with remarks within and between them."""
    seizures, marks = [], []
    for index in range(draw(st.integers(0, 5))):
        onset, length = 2000 * index + draw(st.integers(0, 400)) / 4, draw(st.integers(12, 2000)) / 4
        seizures.append((onset, onset + length))
        own_length = draw(st.sampled_from([0, 0.004, 1]))
        start, end = draw(st.sampled_from([("sz start", "sz end"), ("sz onset", "offset"), ("eeg onset", "sz end")]))
        if draw(st.booleans()):
            marks.append((onset, length, "Seizure"))
        else:
            marks += [(onset, own_length, start), (onset + length, own_length, end)]
        if draw(st.booleans()):
            marks.append((onset + length / 2, 0, "I think this is a sz"))
        marks.append((onset + 700, 0, draw(st.sampled_from(TEXTS[Meaning.DENIED] + TEXTS[Meaning.OTHER]))))
    return seizures, draw(st.permutations(marks))


@settings(max_examples=300)
@given(marked_seizures())
def test_marks_pair_into_the_seizures_that_they_were_made_from(case):
    seizures, marks = case
    found = pair_marks(Mark(onset, length, Words().meaning(text), text, "") for onset, length, text in marks)
    assert [(event.onset, event.end) for event in found] == seizures


def as_edf(folder, marks):
    write_long(folder / "rec.edf", 60, notes=[(onset, length or None, text) for onset, length, text in marks])


def as_brainvision(folder, marks):
    markers = [(text.replace(",", r"\1"), onset * 250, max(1, length * 250)) for onset, length, text in marks]
    write_brainvision(folder / "rec.vhdr", digits(4, 15000), markers)


def as_persyst(folder, marks):
    write_persyst(folder / "rec.lay", digits(4, 7680), marks)


def as_bids(folder, marks):
    write_long(folder / "sub-01/eeg/sub-01_task-a_eeg.edf", 60)
    rows = "".join(f"{onset}\t{length}\t{text}\n" for onset, length, text in marks)
    (folder / "sub-01/eeg/sub-01_task-a_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")


def as_label_table(folder, marks):
    write_long(folder / "rec.edf", 60)
    rows = "".join(f"rec.edf;{onset};{length};{text}\n" for onset, length, text in marks)
    (folder / "labels.csv").write_text(f"file;onset;duration;type\n{rows}")


SOURCES = [as_edf, as_brainvision, as_persyst, as_bids, as_label_table]


@pytest.mark.parametrize("write", SOURCES)
@pytest.mark.parametrize(
    ("marks", "seizures"),
    [
        ([(5, 5, "Seizure no. 2"), (20, 5, "no seizure"), (30, 5, "Seizure, not responding")], [(5, 10), (30, 35)]),
        ([(5, 10, "GTCS"), (20, 0, "Anfall Beginn"), (35, 0, "Anfall Ende")], [(5, 15), (20, 35)]),
        ([(10, 0, "Seizure onset over left temporal"), (35, 0, "offset")], [(10, 35)]),
        ([(10, 1, "sz start"), (35, 1, "sz end")], [(10, 35)]),
        ([(10, 0, "eeg onset"), (22, 0, "I think this is a sz"), (35, 0, "sz end")], [(10, 35)]),
        ([(5, 5, "Anti-seizure medication given"), (15, 5, "Seizure button test"), (25, 5, "r/o seizure")], []),
    ],
)
def test_every_source_goes_by_the_same_rule(tmp_path, write, marks, seizures):
    write(tmp_path, marks)
    (found,) = seizures_in(tmp_path).values()
    assert (found or []) == seizures


@pytest.mark.parametrize("write", SOURCES)
def test_a_seizure_without_an_end_needs_a_default_duration(tmp_path, write, refused):
    write(tmp_path, [(20, 0, "Seizure")])
    assert "--default-duration" in refused("inspect", tmp_path)
    assert list(seizures_in(tmp_path, default_duration=30).values()) == [[(20, 50)]]


def test_the_words_are_a_setting_and_inspect_shows_every_text(tmp_path, capsys):
    as_edf(tmp_path, [(5, 0, "napad od"), (15, 0, "napad do"), (20, 5, "sz drill"), (30, 5, "blink"), (40, 5, "blink")])
    words = {"seizure": ["napad"], "start": ["od"], "end": ["do"], "ignore": ["drill"]}
    assert seizures_in(tmp_path) == {"rec.edf": [(20, 25)]}
    assert seizures_in(tmp_path, words=words) == {"rec.edf": [(5, 15)]}
    flags = [part for kind, (word,) in words.items() for part in (f"--{kind}-word", word)]
    assert run_command("inspect", tmp_path, "--quick", *flags) == 0
    shown = capsys.readouterr().out
    for line in ("1 × 'napad od': a seizure's start", "1 × 'sz drill': passed over", "2 × 'blink': passed over"):
        assert line in shown


@pytest.mark.parametrize(
    ("text", "encoding", "setting"), [("sz {} (tête)", "latin-1", None), ("発作 {}", "cp932", "cp932")]
)
def test_no_entry_of_a_nihon_kohden_log_is_lost_to_its_encoding(tmp_path, text, encoding, setting):
    log = [(5, b"sz start"), (15, b"sz end")]
    log += [(30, text.format("start").encode(encoding)), (45, text.format("end").encode(encoding))]
    write_nihon_kohden(tmp_path / "REC.EEG", [(0, digits(4, 12000))], log=log)
    assert seizures_in(tmp_path, encoding=setting) == {"REC.EEG": [(5, 15), (30, 45)]}


def test_a_list_of_annotations_that_lacks_its_terminator(tmp_path):
    """Nihon Kohden's exporter glues each annotation to the record's own time."""
    path = write_long(tmp_path / "rec.edf", 60, notes=[(20.45, None, "Seizure start"), (35.4, None, "Seizure end")])
    content = path.read_bytes()
    for glued in (b"+20.45\x14Seizure start\x14", b"+35.4\x14Seizure end\x14"):
        assert b"\x14\x14\x00" + glued in content
        content = content.replace(b"\x14\x14\x00" + glued, b"\x14\x14" + glued + b"\x00")
    path.write_bytes(content)
    assert seizures_in(tmp_path) == {"rec.edf": [(20.45, 35.4)]}


def test_a_seizure_from_0_to_0_is_skipped_aloud(tmp_path):
    path = tmp_path / "rec.csv_bi"
    path.write_text("# duration = 60.00 secs\nchannel,start_time,stop_time,label\nTERM,0.0,0.0,seiz\nTERM,20,35,seiz\n")
    with pytest.warns(sl.DataWarning, match="line 3: the seizure from 0 to 0 s is skipped"):
        assert [event[:2] for event in sl.read_events(path)] == [(20, 15)]
