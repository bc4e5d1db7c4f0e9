from micpick_client.schemas import Utterance, Word
from micpick_server.transcription.held_lines import HeldLines


def line(name, start, text):
    words = [Word(word=text, start=start, end=start + 1 / 3, confidence=0.9)]
    return Utterance(id=name, start=start, end=start + 1, channel="1", text=text, words=words)


def test_lines_come_back_whole_as_they_start_and_as_last_revised():
    held = HeldLines()
    for each in (line("b", 2, "later"), line("a", 1, "first"), line("c", 2, "as late")):
        held.put(each)
    held.put(line("b", 2, "révisé"))
    assert [*held.release(2)] == [line("a", 1, "first")]
    assert [*held.release(3)] == [line("b", 2, "révisé"), line("c", 2, "as late")]
    assert [*held.release(3)] == []
