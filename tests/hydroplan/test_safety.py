"""Damaged and hostile files, names that are not to be run, and results that are not to be lost."""

import json
import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import torch

import hydroplan
from forecast.checkpoint import read_checkpoint
from forecast.readers.history import read_scenarios
from forecast.readers.series import price_series
from hydroplan.base.files import CHECKPOINTS
from hydroplan.commands import COMMANDS
from tests import fuzz, made
from tests.dialects import workbook, written

ROWS = [["time", "price"], *([f"2024-01-01T{hour:02}:00Z", hour + 0.5] for hour in range(24))]


def samples():
    records = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]
    pd.DataFrame(records).to_parquet("p.parquet")
    files = [
        workbook("p.xlsx", Data=ROWS),
        workbook("p.xls", Data=ROWS),
        written(json.dumps(records), "p.json"),
    ]
    return [*files, Path("p.parquet")]


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.97])
def test_a_file_that_is_cut_short(refused, share):
    for path in samples():
        content = path.read_bytes().rstrip(b"\xff")
        path.write_bytes(content[: int(share * len(content))])
        assert path.name in refused("convert", f"prices={path}")
    content = (CHECKPOINTS / "se1.ckpt").read_bytes()
    Path("cut.ckpt").write_bytes(content[: int(share * len(content))])
    assert "damaged" in refused("sample", "price_model=cut.ckpt")


def test_corruption_is_refused_or_where_no_checksum_shows_it_ends_no_worse():
    random = np.random.default_rng(0)
    for path in samples():
        content, refusals = path.read_bytes(), 0
        for _ in range(40):
            at = random.integers(len(content) - 8)
            path.write_bytes(content[:at] + random.bytes(8) + content[at + 8 :])
            try:
                read = price_series(path, made.ZONE).values["price"].tolist()
            except hydroplan.InputError:
                refusals += 1
            else:
                assert path.suffix in (".xls", ".parquet") or read == [row[1] for row in ROWS[1:]]
        assert refusals > 5


@pytest.mark.first_cases(4)
@pytest.mark.slow
@pytest.mark.parametrize("reader", fuzz.READERS)
def test_a_damaged_file_is_read_or_refused(reader):
    assert "refused" in {fuzz.outcome(reader, seed) for seed in range(60)}


def test_a_changed_weight_is_noticed():
    content = bytearray((CHECKPOINTS / "se1.ckpt").read_bytes())
    content[len(content) // 2] ^= 1
    Path("model.ckpt").write_bytes(content)
    with pytest.raises(hydroplan.InputError, match="damaged"):
        read_checkpoint(Path("model.ckpt"))


def test_a_checkpoint_runs_no_code(refused):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    torch.save({"format": 1, "state": MakesAFolder()}, "model.ckpt")
    assert "not a hydroplan checkpoint" in refused("sample", "price_model=model.ckpt")
    assert not Path("ran").exists()


MULTIPLYING = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("key", "name", "text", "words"),
    [
        ("river", "r.yaml", MULTIPLYING, "with aliases written out"),
        ("river", "r.yaml", "a: &a [*a]", "with aliases written out"),
        ("river", "r.yaml", "[" * 5000, "nesting"),
        ("river", "r.yaml", "#" * 2_000_001, "bytes of YAML"),
        ("river", "r.yaml", f"plants: [{'{},' * 501}]", "500 plants"),
        ("prices", "p.json", "[" * 5000, "nesting"),
        ("prices", "p.json", '[{"time": 1, "time": 2}]', "comes twice"),
        ("prices", "p.xml", "<a>" * 5000, "nesting"),
        ("prices", "p.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
    ],
    ids=lambda value: value[:20],
)
def test_documents_that_would_explode(refused, key, name, text, words):
    assert words in refused("sample", f"{key}={written(text, name)}")


@pytest.mark.slow
def test_sizes_beyond_the_limits(refused):
    with Path("huge.csv").open("wb") as file:
        file.truncate(500_000_001)
    assert "500,000,000 bytes" in refused("convert", "prices=huge.csv")
    diagonal = openpyxl.Workbook()
    for position in range(1, 10_002):
        diagonal.active.cell(position, position, 1)
    diagonal.save("far.xlsx")
    assert "cells" in refused("convert", "prices=far.xlsx")
    assert "36,600 days" in refused("sample", "days=99999999999")
    assert "1,000,000 scenarios" in refused("sample", "n=1000001")
    assert "scenarios × periods" in refused("sample", "n=100000", "days=365")
    assert "plants × periods" in refused("solve", "problem=schedule", "days=7300")


def test_names_stay_text_and_come_back(command):
    names = ["=1+1", '\'@${oc.env:HOME} <b>, "x"']
    river = made.small_river(name=names[0], downstream=names[1])
    river["plants"][1]["name"] = names[1]
    keys = [f"river={made.write_river('.', river)}"]
    assert command("sample", *keys, "inflow_model=constant", "n=2", "out=s").status == 0
    assert list(pd.read_csv("s/scenarios.csv"))[3:] == [f"'{name}" for name in names]
    assert read_scenarios(Path("s/scenarios.csv"), made.ZONE, names).inflow(names)[0, :, 0].tolist() == [
        12,
        3,
    ]
    assert command("solve", *keys, "scenarios=s/scenarios.csv", "workers=1", "out=run").status == 0
    assert set(pd.read_csv("run/schedule.csv")["plant"]) == {f"'{name}" for name in names}
    assert "<b>" not in Path("run/report.html").read_text(encoding="utf-8")


def test_results_are_replaced_only_when_asked(command, refused, small_case):
    assert command("solve", *small_case, "out=run").status == 0
    before = Path("run/result.json").read_bytes()
    assert {path.name for path in Path("run").iterdir()} <= {
        *COMMANDS["solve"].keys.writes,
        "config.yaml",
        "report.html",
    }
    assert "overwrite=true" in refused("solve", *small_case, "problem=schedule", "out=run")
    assert Path("run/result.json").read_bytes() == before
    assert command("solve", *small_case, "problem=schedule", "out=run", "overwrite=true").status == 0
    assert not Path("run/curves.csv").exists()


def test_input_is_never_replaced(refused):
    path = written("time,price // 2024-01-01T00:00Z,1", "series.csv")
    assert "its input" in refused("convert", "prices=*.csv", "out=.", "overwrite=true")
    assert path.read_text().endswith("00:00Z,1\n")


def test_runs_in_the_same_second_keep_apart(command):
    written("time,price // 2024-01-01T01:00Z,1")
    assert [command("convert", "prices=data.csv").status for _ in range(3)] == [0, 0, 0]
    assert len(list(Path("outputs").glob("*/*/series.csv"))) == 3


@pytest.mark.parametrize("name", ["u::a", "s3://b", "file://c"])
def test_a_folder_that_looks_like_a_url(command, name):
    written("time,price // 2024-01-01T01:00Z,1")
    assert command("convert", "prices=data.csv", "-m", "area=null,null", f"out={name}").status == 0
    assert command("convert", f"prices={name}/1/series.csv", f"out={name}/again").status == 0
    assert Path(name, "again/series.csv").read_text() == Path(name, "0/series.csv").read_text()


def test_paths_work_as_typed_also_in_sweeps(command, refused, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    names = ["Vannføring år (1, 2).csv", "[2024] p.csv", "~$open's ${x}.csv", "a=b.csv"]
    for number, name in enumerate(names):
        written(f"time,price // 2024-01-01T01:00Z,{number}", name)
        assert command("convert", f"prices={name}", f"out=~/{name} out").status == 0
        assert pd.read_csv(tmp_path / f"{name} out/series.csv")["price"].tolist() == [number]
    sweep = ["convert", "-m", f"prices={','.join(names)},~/a=b.csv", "out=~/søk [1]"]
    assert command(*sweep).status == 0
    assert [pd.read_csv(f"søk [1]/{job}/series.csv")["price"][0] for job in range(5)] == [0, 1, 2, 3, 3]
    assert "overwrite=true" in refused(*sweep)
