from programs import micpick


def test_the_demo_shows_who_said_what_and_names_them():
    done = micpick("demo", "--fast", "--port", 0)
    output = done.stdout
    assert "There is no room" not in output + done.stderr
    speakers = [line.split()[2] for line in output.splitlines() if " s  " in line]
    assert speakers == ["S1", "S2", "S3", "Reader", "Nagg", "Nell", "Nagg", "Reader"]
    assert "S3 is given the name Nell" in output
    assert "winter of despair" in output
    assert output.count("separated from overlapping talk") == 2
