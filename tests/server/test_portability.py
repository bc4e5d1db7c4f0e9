import re

from micpick_server.service.metrics import Metrics
from support import ROOT


def test_the_store_asks_nothing_of_sqlite_that_came_after_3_34():
    paths = ROOT.glob("server/micpick_server/store/*.py")
    source = "".join(path.read_text() for path in paths if path.stem != "postgres")
    assert "INSERT INTO" in source
    assert re.findall(r"RETURNING|DROP COLUMN|MATERIALIZED|STRICT|RIGHT JOIN|->>", source) == []


def test_a_room_in_which_nothing_was_counted_can_be_forgotten():
    (metrics := Metrics()).audio.labels("quiet").inc()
    metrics.forget("quiet")
    samples = [sample for family in metrics.registry.collect() for sample in family.samples]
    assert [sample for sample in samples if "room" in sample.labels] == []
