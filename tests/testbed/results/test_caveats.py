"""A figure that rests on an assumption says so wherever it is shown."""

from dataclasses import replace

import pytest

from galvanic.testbed import load_run, run
from galvanic.testbed.results.comparison import comparisons
from galvanic.testbed.results.report.gain import modelled_channels
from galvanic.testbed.results.summary import difference_table, summary_tables

pytestmark = pytest.mark.usefixtures("no_report")


def test_an_eavesdroppers_figures_say_what_they_leave_out_in_every_table_and_comparison(galvanic, few):
    asked = few("data.people=2", "link.modem=qpsk", "link.security=challenge", "sweep.eavesdropper.distance_cm=[5,50]")
    printed = galvanic("run", "--out", "out", *asked).out
    compared, as_json = galvanic("compare", "out").out, galvanic("compare", "out", "--json").err
    finished = load_run("out")
    tables = {table.name: table.latex() for table in summary_tables([finished])}
    for text in (printed, compared, as_json, tables["summary"], tables["eavesdropper"]):
        assert "calculated, and leave out shielding and nearby earth" in text.replace("\n", " ")
        assert "bench" not in text
    assert "shielding" not in tables["link"] + galvanic("compare", "out", "--figure", "rank1_pct").out

    on_bench = replace(finished, manifest={**finished.manifest, "medium": "emulated"})
    for table in (summary_tables([on_bench])[0], difference_table(comparisons([on_bench], None, None))):
        assert "computed from what was played" in table.latex()
        assert "handed over in software" in table.latex()


def test_a_comparison_says_when_its_points_rest_on_the_earth_floor(galvanic, few):
    galvanic("run", "--out", "out", *few("data.people=2", "sweep.body.arm.length_cm=[5,60]", "electrodes.contact=dry"))
    assert "assumed leak" in galvanic("compare", "out").out.replace("\n", " ")
    assert "assumed leak" in galvanic("compare", "out", "--json").err


def test_no_one_bodys_gain_is_drawn_for_people_who_have_their_own(small, tmp_path):
    (subjects := tmp_path / "s.csv").write_text("person,body.preset\n1,child\n2,adult\n")
    settings = run(small, {"data.subjects": subjects, "receiver.keys": "none"}, out=tmp_path / "out").settings(0)
    assert not modelled_channels({"": settings})
    assert modelled_channels({"": settings | {"data": {}}})
