import hashlib
import socket
import threading
from collections import Counter
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from galvanic.pipeline import fetch_database, find_database, load_database
from galvanic.pipeline.data import download
from galvanic.pipeline.data.databases import files_read
from galvanic.pipeline.data.protocols import split_recordings
from galvanic.pipeline.training import deepfilter
from galvanic.pipeline.weights import trained_on
from galvanic.testbed.experiment.settings import Settings
from galvanic.testbed.point.inputs import Loader

NOW = 1_700_000_000


def people(recordings):
    return {recording.person for recording in recordings}


def test_mitdb_is_47_people_each_in_their_usual_lead(real_ecg):
    import wfdb

    recordings = {recording.name: recording for recording in load_database("mitdb")}
    assert (len(recordings), len(people(recordings.values()))) == (48, 47)
    assert recordings["mitdb/201"].person == recordings["mitdb/202"].person
    for record, column in (("114", 1), ("102", 0), ("100", 0)):
        expected = wfdb.rdrecord(str(real_ecg / "mitdb" / record), sampto=500).p_signal[:, column]
        np.testing.assert_allclose(recordings[f"mitdb/{record}"].ecg.samples[:500], expected, atol=1e-6)
    split = split_recordings(list(recordings.values()), "later", np.random.default_rng(0))
    assert (len(split.people), len(split.probes)) == (47, 47 * 90)


def test_ecgiddb_gives_the_counts_of_its_protocols(real_ecg):
    recordings, rng = load_database("ecgiddb"), np.random.default_rng(0)
    same_day, other_day = (split_recordings(recordings, name, rng) for name in ("next-record", "other-day"))
    assert (len(same_day.people), len(same_day.probes)) == (90, 89)
    assert all(piece.recording.name.endswith("rec_2") for piece in same_day.probes)
    assert (len(other_day.people), len(other_day.probes)) == (90, 83)
    assert len(people(piece.recording for piece in other_day.probes)) == 20


def test_one_person_has_one_name_in_every_database(real_ecg):
    qt = people(load_database("qtdb"))
    assert len(qt) == 102  # three people of the European ST-T database are in it twice
    assert Counter(name.partition("/")[0] for name in qt) == {"mitdb": 15, "nsrdb": 10, "qtdb": 77}
    assert len(qt & people(load_database("nsrdb-excerpts"))) == 10


@pytest.mark.parametrize("name", ["unet", "ferst", "lanld", "embedding", "population", "embedding-1"])
def test_shipped_weights_have_seen_no_one_that_they_are_scored_on(name):
    allowed = {"qtdb", "ptbdb", "ludb", "challenge-2017", "ptb-xl", "ecg-arrhythmia"}
    assert {person.partition("/")[0] for person in trained_on(name)} <= allowed
    assert len(trained_on(name)) > 200


def test_the_deepfilter_benchmark_has_its_published_noise_levels():
    ratios = deepfilter.test_ratios(72_002, 13_316)
    assert ratios[:5].tolist() == [0.28, 0.48, 1.30, 1.79, 0.58]


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.rpartition("/")[2]
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if server.resumes else 0
        server.requests.append((name, start))
        server.paths.append(self.path)
        if refusals := server.refusals.get(self.path):
            status, retry_after = refusals.pop(0)
            self.send_response(status)
            if retry_after:
                self.send_header("Retry-After", retry_after)
            return self.end_headers()
        if name not in server.files:
            return self.send_error(404)
        body = server.files[name][start:]
        fault = server.faults.pop(0) if name.endswith(".dat") and server.faults else None
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write({"cut": body[: len(body) // 2], "corrupt": body[::-1], None: body}[fault])
        return None

    def log_message(self, *arguments):
        pass


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    """A loopback PhysioNet with a made-up nstdb, and an empty cache."""
    monkeypatch.setenv("GALVANIC_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("GALVANIC_DATA", raising=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.requests, server.faults, server.resumes = [], [], True
        server.paths, server.refusals, server.pauses = [], {}, []
        monkeypatch.setattr(download, "time", SimpleNamespace(sleep=server.pauses.append, time=lambda: NOW))
        server.url, server.folder = f"http://127.0.0.1:{server.server_port}", tmp_path / "data" / "nstdb"

        def serve(files):
            sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
            server.files = files | {"SHA256SUMS.txt": sums.encode()}

        server.serve = serve
        serve(
            {"bw.dat": np.random.default_rng(0).bytes(200_000), "bw.hea": b"bw", "118e00.dat": b"x", "../bw.dat": b"x"}
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_only_the_files_that_are_needed_are_fetched_and_only_once(mirror):
    for _ in range(2):
        assert fetch_database("nstdb", mirror.url) == find_database("nstdb") == mirror.folder
    assert [name for name, _ in mirror.requests] == ["SHA256SUMS.txt", "bw.dat", "bw.hea", "SHA256SUMS.txt"]


@pytest.mark.parametrize("resumes", [True, False])
@pytest.mark.parametrize("faults", [["cut", "cut"], ["corrupt"], ["cut", "corrupt"]])
def test_a_cut_or_corrupt_download_ends_whole(mirror, faults, resumes):
    mirror.faults, mirror.resumes = list(faults), resumes
    fetch_database("nstdb", mirror.url)
    assert (mirror.folder / "bw.dat").read_bytes() == mirror.files["bw.dat"]
    assert any(start for _, start in mirror.requests) == (resumes and faults[0] == "cut")


def test_a_download_that_fails_is_never_taken_for_a_database(mirror):
    mirror.serve({"bw.hea": b"bw", "bw.dat": b"0123456789"})
    mirror.faults = ["corrupt"] * 9
    with pytest.raises(ValueError, match=r"SHA-256.*by hand"):
        fetch_database("nstdb", mirror.url)
    assert (mirror.folder / "bw.hea").exists()
    assert not (mirror.folder / "bw.dat").exists()
    assert find_database("nstdb") is None


@pytest.mark.parametrize("name", ["SHA256SUMS.txt", "bw.dat"])
@pytest.mark.parametrize(
    ("refusals", "pauses"),
    [
        ([(503, None), (502, None), (500, "soon"), (429, "0")], [1, 2, 4, 8]),
        ([(503, "30"), (429, formatdate(NOW + 90, usegmt=True))], [30, 90]),
    ],
)
def test_a_busy_server_is_given_time(mirror, name, refusals, pauses):
    mirror.refusals[f"/nstdb/{name}"] = list(refusals)
    assert fetch_database("nstdb", mirror.url) == find_database("nstdb")
    assert mirror.pauses == pauses


@pytest.mark.parametrize(
    ("refusal", "tries", "words"),
    [((503, None), 5, "answered 503"), ((404, None), 1, "answered 404"), ((503, "3600"), 1, "wait of 3600 s")],
)
def test_a_server_is_not_waited_for_without_end(mirror, refusal, tries, words):
    mirror.refusals["/nstdb/bw.dat"] = [refusal] * 9
    with pytest.raises(ValueError, match=words):
        fetch_database("nstdb", mirror.url)
    assert (mirror.paths.count("/nstdb/bw.dat"), len(mirror.pauses)) == (tries, tries - 1)


def test_a_server_that_is_down_is_tried_again(mirror):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match=r"cannot be reached|timed out"):
            fetch_database("nstdb", f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert mirror.pauses == [1, 2, 4, 8]


@pytest.mark.parametrize(
    ("refusals", "paths"),
    [
        ({}, "home/SHA256SUMS.txt copy/bw.dat copy/bw.hea"),
        ({"/copy/bw.dat": [(403, None)]}, "home/SHA256SUMS.txt copy/bw.dat home/bw.dat home/bw.hea"),
        ({"/home/SHA256SUMS.txt": [(503, "9")]}, "home/SHA256SUMS.txt copy/SHA256SUMS.txt copy/bw.dat copy/bw.hea"),
    ],
)
def test_physionet_gives_the_checksums_its_copy_the_files_and_either_stands_in(mirror, monkeypatch, refusals, paths):
    monkeypatch.setattr(download, "SERVERS", (f"{mirror.url}/home", f"{mirror.url}/copy"))
    monkeypatch.delenv("GALVANIC_PHYSIONET_URL")
    mirror.refusals = refusals
    fetch_database("nstdb")
    assert (mirror.paths, mirror.pauses) == ([f"/{path}" for path in paths.split()], [])


def test_a_damaged_file_is_repaired(mirror):
    fetch_database("nstdb", mirror.url)
    (mirror.folder / "bw.dat").write_bytes(b"rot")
    fetch_database("nstdb", mirror.url)
    assert (mirror.folder / "bw.dat").read_bytes() == mirror.files["bw.dat"]


def test_first_use_downloads_a_real_database(real_ecg, mirror):
    mirror.serve({name: (real_ecg / "mitdb" / name).read_bytes() for name in ("100.hea", "100.dat", "100.atr")})
    mirror.faults = ["cut", "corrupt"]
    (recording,) = load_database("mitdb", base_url=mirror.url)
    assert (recording.person, len(recording.ecg.samples)) == ("mitdb/100", 650_000)


def serve_ptb_xl(mirror, patients):
    """A record for each of `patients`, made a day before the one listed above it."""
    files, rows = {}, ["ecg_id,patient_id,recording_date,scp_codes,filename_lr"]
    for number, patient in enumerate(patients, 1):
        name = f"{number:05}_lr"
        rows.append(f"{number},{patient}.0,1990-01-{20 - number} 09:00:00,{{'NORM': 100.0}},records100/00000/{name}")
        files[f"records100/00000/{name}.hea"] = f"{name} 1 100 1000\n{name}.dat 16 1000/mV 16 0 0 0 0 I\n".encode()
        files[f"records100/00000/{name}.dat"] = np.full(1000, number, "<i2").tobytes()
        files[f"records500/00000/{number:05}_hr.dat"] = b"never needed"
    mirror.serve(files | {"ptbxl_database.csv": "\n".join(rows).encode()})
    mirror.files |= {name.rpartition("/")[2]: content for name, content in mirror.files.items()}


def test_of_a_large_database_only_the_people_asked_for_are_fetched(mirror):
    serve_ptb_xl(mirror, [7, 8, 7, 9])
    for _ in range(2):
        found = load_database("ptb-xl", people=1, base_url=mirror.url)
    assert [(r.person, r.date.day, r.healthy) for r in found] == [("ptb-xl/7", 17, True), ("ptb-xl/7", 19, True)]
    assert [name for name, _ in mirror.requests if name.endswith(".dat")] == ["00001_lr.dat", "00003_lr.dat"]
    assert find_database("ptb-xl") is None
    assert len(people(load_database("ptb-xl", base_url=mirror.url))) == 3
    assert find_database("ptb-xl")


def test_fetching_more_people_leaves_the_hash_of_a_run_on_fewer(mirror):
    serve_ptb_xl(mirror, [7, 8, 9])
    few, more = (Settings(data={"source": "ptb-xl", "people": count, "base_url": mirror.url}) for count in (2, 3))
    before = Loader().hashes_of(few)
    assert Loader().hashes_of(more) != before == Loader().hashes_of(few)


def test_a_databases_files_are_listed_through_links_and_loops(tmp_path, symlink):
    names = ["Person_01/rec_1.dat", "Person_01/rec_1.hea", "Person_02/rec_10.hea", "Person_02/rec_2.hea"]
    folder = tmp_path / "ecgiddb"
    for name in [*names, "Person_01/notes.txt"]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    symlink(folder / "Person_02", (folder / "Person_02").rename(tmp_path / "elsewhere"))
    symlink(folder / "Person_01/loop", folder)
    assert files_read("ecgiddb", folder, 1) == [folder / name for name in names]


def test_heartprint_says_where_to_get_it(mirror):
    with pytest.raises(ValueError, match=r"figshare.*unpack"):
        load_database("heartprint", base_url=mirror.url)
    assert not mirror.requests


def test_heartprint_counts_a_recording_once_and_never_as_enrolment_and_probe(tmp_path, monkeypatch):
    contents = {"1/20120105": 1, "2/20120301": 1, "2/15032012": 2, "3R/20160101": 3, "3L/20160101": 3, "3L/20170101": 4}
    for person in (1, 2):
        for place, seed in contents.items():
            session, day = place.split("/")
            path = tmp_path / f"heartprint/Session-{session}/00{person}/{day}_ECG.txt"
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savetxt(path, [*np.random.default_rng([person, seed]).normal(size=3747), 120, 330, 0, 0])
    monkeypatch.setenv("GALVANIC_DATA", str(tmp_path))
    recordings, rng = load_database("heartprint"), np.random.default_rng(0)
    assert {len(recording.ecg.samples) for recording in recordings} == {3747}
    assert [str(r.date) for r in recordings[:4]] == ["2012-01-05", "2012-03-15", "2016-01-01", "2017-01-01"]
    splits = [split_recordings(recordings, protocol, rng) for protocol in ("other-day", "last-day")]
    assert [(len(split.enrolment), len(split.probes)) for split in splits] == [(2, 6), (6, 2)]


@pytest.mark.parametrize(("name", "rate_hz"), [("challenge-2017", 300), ("ptb-xl", 100), ("ecg-arrhythmia", 500)])
def test_the_large_databases_read_as_wfdb_reads_them(real_ecg, name, rate_hz):
    import wfdb

    recordings = load_database(name, people=3)
    assert (len(people(recordings)), recordings[0].ecg.sample_rate_hz) == (3, rate_hz)
    expected = wfdb.rdrecord(str(real_ecg / recordings[0].name)).p_signal[:, 0]
    np.testing.assert_allclose(recordings[0].ecg.samples, expected, atol=1e-6)
