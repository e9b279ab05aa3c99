"""A sensor's name stays text in every export."""

import csv
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest

import calibapp
from tests.writers import AWKWARD


def test_awkward_names_stay_text(tmp_path, walk):
    result, one_line = replace(walk.result, sensors=AWKWARD), [name.replace("\n", " ") for name in AWKWARD]
    for name in ("c.csv", "c.xlsx", "c.xml", "c.html"):
        calibapp.export(result, tmp_path / name)
    with (tmp_path / "c.csv").open(encoding="utf-8") as stream:
        assert not any(row[0].startswith(("=", "+", "@", "-")) for row in csv.reader(stream))
    assert list(calibapp.load(tmp_path / "c.csv").sensors) == one_line
    cells = openpyxl.load_workbook(tmp_path / "c.xlsx")["Corrections"]["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in one_line}
    assert [element.get("Name") for element in ElementTree.parse(tmp_path / "c.xml").iter("pos")] == one_line
    parser, tags, texts = HTMLParser(), [], []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed((tmp_path / "c.html").read_text("utf-8"))
    assert "b" not in tags
    assert set(AWKWARD) <= set(texts)


@pytest.mark.parametrize(("format_name", "comment"), [("frd", "*"), ("touchstone", "!"), ("crbasic", "'")])
def test_awkward_names_stay_in_comments_beside_the_verdict(tmp_path, walk, format_name, comment):
    result = replace(walk.result, corrections=np.ones((8, 1)), frequencies=None) if comment == "'" else walk.result
    for folder, names in (("plain", result.sensors), ("awkward", AWKWARD)):
        (tmp_path / folder).mkdir()
        calibapp.export(replace(result, sensors=names), tmp_path / folder / "out", format_name)
    plain, awkward = (
        [
            line
            for path in sorted((tmp_path / folder).rglob("*"))
            if path.is_file()
            for line in path.read_text().splitlines()
        ]
        for folder in ("plain", "awkward")
    )
    assert all(line == other or line.startswith(comment) for line, other in zip(awkward, plain, strict=True))
    assert awkward[0].startswith(f"{comment} calibapp verdict: apply; bearings are relative")
