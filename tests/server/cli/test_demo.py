from support import micpick


def test_the_demo_shows_text_from_each_seat():
    output = micpick("demo", "--fast", "--port", 0).stdout
    winners = [line.split()[2] for line in output.splitlines() if " s  " in line]
    assert set(winners) == {"laptop", "phone", "tablet"}
    assert "winter of despair" in output
    assert output.count("separated from overlapping talk") == 2
