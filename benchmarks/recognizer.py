"""The recognizer on dry speech, beside pocketsphinx, and with a grammar."""

import json

import kit

BASELINE_UTTERANCES = 100


def main():
    audio, turns = kit.in_a_row(kit.corpus("dev"))
    path, end_s = (
        kit.write(kit.WORK / "dry.wav", audio, turns),
        turns[BASELINE_UTTERANCES]["start"] - 0.5,
    )

    def part(items, first):
        return [item for item in items if (item["start"] < end_s) == first]

    rows = []
    for name in ("two-pass", "hmm"):
        heard = kit.transcribe(path, "--recognizer", name)
        rows.append(
            [f"`{name}`", kit.wer(turns, heard), kit.wer(part(turns, True), part(heard, True))]
        )
    baseline, _ = kit.pocketsphinx(audio[0], part(heard, True))
    rows.append(["pocketsphinx", "", kit.wer(part(turns, True), baseline)])
    kit.table(["WER %", f"All {len(turns)}", f"First {BASELINE_UTTERANCES}"], rows)

    audio, turns = kit.in_a_row(kit.corpus("spelling"))
    path = kit.write(kit.WORK / "spelling.wav", audio, turns)
    words = sorted({word for turn in turns for word in turn["text"].split()})
    (config := kit.WORK / "grammar.yaml").write_text(json.dumps({"defaults": {"grammar": words}}))
    kit.table(
        ["`hmm` on spelling", "WER %"],
        [
            [name, kit.wer(turns, kit.transcribe(path, "--recognizer", "hmm", *options))]
            for name, options in (
                ("Open vocabulary", []),
                (f"Grammar of its {len(words)} words", ["--config", config]),
            )
        ],
    )


if __name__ == "__main__":
    main()
