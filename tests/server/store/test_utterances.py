import pytest

from following import revise_and_read


@pytest.mark.parametrize("failing_from", [None, "lines", "revisions"])
async def test_every_view_has_the_lines_as_they_are_now(failing_from, tmp_path):
    await revise_and_read(tmp_path / "store", failing_from)
