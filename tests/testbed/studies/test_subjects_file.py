"""The subjects file as people and spreadsheets write it."""

import datetime
from pathlib import Path

import openpyxl
import pytest

from galvanic.testbed import plan
from galvanic.testbed.experiment.subjects import load_subjects

pytestmark = pytest.mark.usefixtures("here")
ROWS = [
    ("Zoë", "1", {"body.wrist_girth_cm": 15.5, "electrodes.contact": "none"}),
    ("007", "1", {"body.wrist_girth_cm": 17}),
]


def read(name="s.csv"):
    return [(visit.person, visit.session, visit.settings) for visit in load_subjects(name)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("person,body.wrist_girth_cm,electrodes.contact\nZoë,15.5,none\n007,17,\n", "utf-8"),
        (
            "sep=;\r\nPerson;Body.Wrist_Girth_cm;electrodes.contact;\r\nZoë;15,5;none;\r\n;;;\r\n007;17;n/a;",
            "utf-8-sig",
        ),
        (
            "Each person of 2025\n\nperson\tbody.wrist_girth_cm\telectrodes.contact\n Zoë \t15,5\tnone\n007\t17\n",
            "utf-16",
        ),
        (
            'person,notes,body.wrist_girth_cm,electrodes.contact\nZoë,"a,\nb","15,5",none\n# gone\n007,,17.0,-\n',
            "cp1252",
        ),
    ],
)
def test_it_reads_alike_in_any_dialect(text, encoding):
    Path("s.csv").write_bytes(text.encode(encoding))
    assert read() == ROWS


def test_a_workbook_is_read_from_the_sheet_that_has_the_table():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the afternoon"])
    sheet = book.create_sheet()
    day = datetime.datetime(2025, 3, 14)
    for row in [
        ["person", "body.wrist_girth_cm", "electrodes.contact", "date"],
        ["Zoë", 15.5, "none", day],
        ["007", 17],
    ]:
        sheet.append(row)
    book.save("s.xlsx")
    assert read("s.xlsx") == ROWS
    assert load_subjects("s.xlsx")[0].date == day.date()


def test_sessions_follow_their_numbers_or_else_their_rows():
    Path("s.csv").write_text("person,session\nann,10\nANN,9\nbo,before\nbo,after\n")
    assert [(visit.person, visit.number) for visit in load_subjects("s.csv")] == [
        ("ann", 2),
        ("ann", 1),
        ("bo", 1),
        ("bo", 2),
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,body.sex\nann,male", "no column headed person"),
        ("person\n", "0 rows"),
        (
            "person,wrist_girth_cm\nann,15",
            "heading wrist_girth_cm is no setting of one person. Did you mean body.wrist_girth_cm",
        ),
        ("person,link.current_ma\nann,1", "link.current_ma is no setting of one person. A heading is"),
        ("person,body.sex,body.sex\nann,male,male", "body.sex twice, in line 1"),
        ("person,body.wrist_girth_cm\nann,15\nbo,15 cm", "line 3: body.wrist_girth_cm is '15 cm'"),
        ("person,body.wrist_girth_cm\nann,15\n\nbo,150", "line 4: body.wrist_girth_cm = 150 is not possible"),
        ("person,body.wrist_girth_cm\nann,15,5", "line 2: '5' stands under no heading"),
        ("person;body.distance_cm\nann;1,250", "line 2: body.distance_cm is 1,250, which may be"),
        ("person,body.arm.fat_mm\nann,40", "line 2: body.arm: .* no room for muscle"),
        ("person,body.distance_cm\nann,10\nTotal,10", "line 3 looks like a row of totals"),
        ("person,body.sex\n,male", "line 2: person is blank"),
        ("person,session\nann,1\nAnn,1", "line 3: ann has several rows"),
        ("person,date\nann,01/02/2025", "line 2: date is '01/02/2025'"),
        ("person,link.model\nann,arm.s2p", "line 2: link.model names arm.s2p, which is no file"),
        ("person,link.model\nann,s.csv", "line 2: s.csv"),
    ],
)
def test_a_fault_is_named_by_its_line_and_heading(text, complaint):
    Path("s.csv").write_text(text)
    with pytest.raises(ValueError, match=complaint):
        plan(None, {"data.subjects": "s.csv"})


def test_a_size_that_is_blank_in_a_later_session_is_not_silently_the_default(caplog):
    Path("s.csv").write_text("person,session,body.wrist_girth_cm\nann,1,15\nann,2,\n")
    load_subjects("s.csv")
    assert "line 3: body.wrist_girth_cm is blank" in caplog.text
