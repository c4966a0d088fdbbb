import socket

from helpers import write_edf

from seizure_lightning.io.annotations.reviews import label_files

READ = {"start": 0, "stop": 5, "is_read": True}


def test_only_the_reader_is_answered_and_only_about_the_inputs(start_app, tmp_path):
    write_edf(tmp_path / "in/a.edf")
    outside = write_edf(tmp_path / "outside.edf")
    app = start_app(tmp_path / "in", "--labels", tmp_path / "labels")
    assert app.host == "127.0.0.1"
    for path, body in [("/", None), ("/api/cohort", None), ("/api/labels", None), ("/api/read", READ)]:
        for wrong in [
            {"token": None},
            {"token": app.token[:-1]},
            {"headers": {"Host": f"elsewhere.invalid:{app.port}"}},
            {"headers": {"Origin": "http://elsewhere.invalid"}},
            {"headers": {"Origin": f"http://127.0.0.1:{app.port + 1}"}},
            {"headers": {"Origin": "null"}},
        ]:
            assert app.request(path, body, recording="a.edf", **wrong)[0] == 403
    for name in ["../outside.edf", str(outside), "a.edf/../../outside.edf", ""]:
        assert app.request("/api/recording", recording=name)[0] == 404
    for path in ["/a.edf", "/../outside.edf", f"/{outside}"]:
        assert app.request(path)[0] == 404
    assert label_files(tmp_path / "labels") == []

    mark = {"onset": 1, "end": 2, "verdict": "seizure"}
    for wrong in [{"onset": 3}, {"onset": float("nan")}, {"verdict": "maybe"}, {"type": "=1"}, {"note": 5}]:
        assert app.request("/api/mark", {"key": "k", "seen": None, "wanted": mark | wrong}, recording="a.edf")[0] == 400
    own_origin = {"Origin": f"http://127.0.0.1:{app.port}"}
    assert app.json("read", READ, headers=own_origin, recording="a.edf")["reviewed"] == [[0, 5]]


def test_what_cannot_be_reviewed_is_refused_at_the_start(refused, tmp_path):
    path = write_edf(tmp_path / "a.edf")
    labels = ["--labels", tmp_path / "labels", "--no-browser"]
    assert "does not exist" in refused("review", tmp_path / "none.edf", *labels)
    assert "is a file" in refused("review", path, "--labels", path)
    assert "has no events" in refused("review", path, "--found", tmp_path, *labels)
    assert "--model" in refused("review", path, "--model", "none", *labels)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --port" in refused("review", path, "--port", taken.getsockname()[1], *labels)
