import math

import numpy as np
import pandas as pd
import pytest

from galvanic.testbed import channel_response, plan, run
from galvanic.testbed.experiment.search import read_search
from galvanic.testbed.results.population import serving_bodies
from galvanic.testbed.runs import tasks

pytestmark = pytest.mark.usefixtures("no_report")
CURRENT = {"link.current_ma": {"from": 1e-5, "to": 1, "scale": "log"}}


@pytest.fixture
def least(small):
    settings = small | {"search": CURRENT, "expect": {"link_snr_db": {"min": 20}}}
    return settings | {"data": {"people": 2, "probes": 1}, "receiver": small["receiver"] | {"keys": "none"}}


def test_two_bodies_need_currents_that_differ_by_their_z21_and_each_passes_alone(least, tmp_path):
    finished = run(least, {"sweep.body.preset": ["child", "average"]}, out=tmp_path / "search")
    child, average = finished.table.to_dict("records")
    z21_ohm = [abs(channel_response(None, {"body.preset": name}, [4e5]).z21_ohm[0]) for name in ("child", "average")]
    ratio = z21_ohm[0] / z21_ohm[1]
    assert average["search_low"] / child["search_high"] <= ratio <= average["search_high"] / child["search_low"]
    assert finished.steps.groupby("body.preset").size().max() == child["search_steps"] <= 12

    written = float(pd.read_csv(finished.folder / "results.csv")["link.current_ma"][0])
    changes = {"body.preset": "child", "link.current_ma": written}
    alone = run(finished.folder / "experiment.toml", changes, out=tmp_path / "alone")
    assert (alone.table.link_snr_db[0], alone.unmet, alone.search) == (child["link_snr_db"], [], None)


def test_a_search_that_was_stopped_resumes_at_its_next_step(least, tmp_path, monkeypatch):
    whole = (run(least, out=tmp_path / "whole").folder / "results.csv").read_bytes()
    evaluate, tried = tasks.evaluate, []

    def stopped_at_the_fifth(settings, *rest):
        tried.append(settings.link.current_ma)
        if len(tried) == 5:
            raise KeyboardInterrupt
        return evaluate(settings, *rest)

    monkeypatch.setattr(tasks, "evaluate", stopped_at_the_fifth)
    with pytest.raises(KeyboardInterrupt):
        run(least, out=tmp_path / "broken")
    assert (run(least, out=tmp_path / "broken").folder / "results.csv").read_bytes() == whole
    assert len(tried) == len(set(tried)) + 1
    with pytest.raises(ValueError, match="another experiment"):
        run(least, {"expect.link_snr_db.min": 30}, out=tmp_path / "broken")


def test_a_point_that_fails_throughout_says_so_and_exits_1(galvanic):
    few = ["data.people=2", "data.probes=1", "receiver.identifier=wavelet-distance", "receiver.keys=none"]
    asked = ["search.link.current_ma={from=1e-7,to=1e-6}", "expect.rank1_pct.min=90", "receiver.denoiser=none"]
    status, out, err = galvanic("run", "--out", "out", *(word for each in few + asked for word in ("--set", each)))
    assert (status, "fails throughout" in out, "best of every link.current_ma" in err) == (1, True, True)
    assert math.isnan(pd.read_csv("out/results.csv")["link.current_ma"][0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"search": CURRENT}, "needs an .expect."),
        ({"search.link.current_ma": {"from": 1, "to": 1}}, "Give a range"),
        ({"search.link.current_ma": {"from": 0, "to": 1, "scale": "log"}}, "above 0"),
        ({"search.link.current_ma": {"from": 1e-3}}, "to is missing"),
        ({"search.link.current_ma": {"from": 1e-3, "to": 1e9}}, "link.current_ma = 1000000000"),
        ({"search.link.current_ma": [1, 2]}, "one setting and its range"),
        ({"search.link.curent_ma": {"from": 1, "to": 2}}, "Did you mean link.current_ma"),
        ({"search.link.modem": {"from": 1, "to": 2}}, "not a quantity"),
        ({"search.seed": {"from": 1, "to": 2}}, "not a quantity"),
        ({"search": CURRENT | {"noise.snr_db": {"from": 1, "to": 2}}}, "one setting"),
        ({"search": CURRENT, "sweep.link.current_ma": [1, 2]}, "both swept and searched"),
        ({"search": CURRENT, "link.drive": "voltage"}, "no effect unless link.drive is current"),
        ({"search": CURRENT, "search.link.current_ma.bodies_pct": 90}, "needs bodies to count"),
    ],
)
def test_a_bad_search_is_refused_before_any_work(changes, words):
    with pytest.raises(ValueError, match=words):
        plan({} if "expect" in words else {"expect": {"rank1_pct": {"min": 90}}}, changes)


def test_the_value_for_a_share_of_bodies_and_its_interval_are_the_textbooks_order_statistics():
    needs = np.random.default_rng(1).permutation(np.arange(1.0, 101))
    table = pd.DataFrame({"body.sample": needs, "link.current_ma": needs, "search": "holds above", "error": ""})
    search = read_search({"link.current_ma": {"from": 0.1, "to": 200, "bodies_pct": 50}})
    # The 95 % interval for the median of 100 runs from the 40th to the 61st.
    assert serving_bodies(table, ["body.sample"], search)[["link.current_ma", "low", "high"]].values.tolist() == [
        [50, 40, 61]
    ]
    table.loc[needs > 90, ["link.current_ma", "search"]] = math.nan, "fails throughout"
    assert serving_bodies(table, ["body.sample"], read_search(CURRENT))["link.current_ma"][0] == math.inf


@pytest.mark.slow
def test_two_jobs_take_the_same_steps(least, tmp_path):
    changes = {"sweep.body.sample": [1, 2, 3, 4], "search.link.current_ma.tolerance_pct": 100}
    one, two = (run(least, changes, out=tmp_path / str(jobs), jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.steps, two.steps)
    assert one.bodies["link.current_ma"][0] == one.table["link.current_ma"].max()
