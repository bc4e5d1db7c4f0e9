"""Selection on the scenes of one talker at a time: `python benchmarks/selection.py`.

Each scene's result is kept under build/bench, so seeds can be run side by side and then together.
"""

import json

import numpy as np

import kit
from micpick_dsp.responses import direct_to_reverberant_db, late_energy_ratio
from scenes import acoustics, single
from scenes.single import NAMES

DEFAULT = "auto, enhance auto"


def with_geometry(seed):
    """Note each turn's pose in `smartroom`; returns options that make use of it."""
    folder, poses, places = kit.WORK / f"seed{seed}", [], []

    def room(rng):
        poses.extend(single.smart_poses(rng))
        places.extend(single.smart_room(poses))
        return places

    (folder / "smartroom.json").unlink(missing_ok=True)
    turns = kit.turns_of(kit.scene("smartroom", seed, (room, acoustics.quiet_room)))
    for turn in turns:
        position, azimuth_deg = poses[place := turn["place"]]
        turn["talker"] = {"position": position, "azimuth_deg": azimuth_deg, "place": str(place)}
    (folder / "smartroom.json").write_text(json.dumps({"turns": turns}))
    for n, responses in enumerate(places):
        channels = {}
        for name, response in enumerate(responses, 1):
            response = response[
                max(0, np.argmax(np.abs(response) > 0.3 * np.abs(response).max()) - 40) :
            ]
            channels[name] = {
                "t60_s": None,
                "direct_to_reverberant_db": direct_to_reverberant_db(response),
                "late_energy_ratio": late_energy_ratio(response[None])[0],
            }
        (folder / f"place{n}.json").write_text(json.dumps({"channels": channels}))
    room = {
        "positions": dict(enumerate(acoustics.WALL_MICROPHONES, 1)),
        "places": {n: f"place{n}.json" for n in range(len(places))},
    }
    (folder / "room.yaml").write_text(json.dumps({"defaults": room}))
    return ["--config", folder / "room.yaml"]


def measure(name, seed):
    kept = kit.WORK / f"seed{seed}/{name}.result.json"
    if not kept.exists():
        path = kit.scene(name, seed)
        options = (
            with_geometry(seed)
            if name == "smartroom"
            else ["--selector", "ev,auto,serial,parallel"]
        )
        rows = kit.evaluate(path, *options)
        microphones = [row["wer"] for row in rows.values() if row["kind"] == "microphone"]
        rows["mean microphone"]["wer"] = float(np.mean(microphones))
        rows["best microphone"] = {"wer": min(microphones)}
        if name == "faulty":
            healthy = kit.write(
                path.with_name("healthy.wav"), kit.read(path)[:6], kit.turns_of(path)
            )
            rows["without the broken four"] = {
                "wer": kit.wer(kit.turns_of(path), kit.transcribe(healthy, "--enhance", "none"))
            }
        kept.write_text(json.dumps(rows))
    return json.loads(kept.read_text())


def main(seeds):
    results = {name: [measure(name, seed) for seed in seeds] for name in NAMES}

    def mean(name, row, key="wer"):
        return float(np.mean([rows[row][key] for rows in results[name]]))

    def cell(name, row):
        return (
            " / ".join(f"{rows[row]['wer']:.1f}" for rows in results[name])
            if row in results[name][0]
            else ""
        )

    shown = [
        "mean microphone",
        "best microphone",
        "oracle",
        "ev",
        "auto",
        "serial",
        "parallel",
        DEFAULT,
    ]
    rows = [
        [row, *(cell(n, row) for n in NAMES), float(np.mean([mean(n, row) for n in NAMES]))]
        for row in shown
    ]
    rows.append([row := "without the broken four", *(cell(n, row) for n in NAMES), ""])
    kit.table(["WER %", *NAMES, "Mean"], rows)
    for n, seed in enumerate(seeds):
        wers = np.array(
            [
                [results[s][n][row]["wer"] for row in ("mean microphone", "auto", "oracle")]
                for s in NAMES
            ]
        )
        closed = 100 * (wers[:, 0] - wers[:, 1]) / (wers[:, 0] - wers[:, 2])
        broken = sum(
            results["faulty"][n][r]["wins"].get(str(c), 0)
            for r in ("auto", DEFAULT)
            for c in range(7, 11)
        )
        print(
            f"seed {seed}: auto closes {closed.round()} % of the gap, "
            f"mean {closed.mean():.0f}; broken channels won {broken}"
        )
    print(
        {
            row: round(np.mean([mean(n, row, "cpu") for n in NAMES]), 3)
            for row in ("serial", "parallel")
        },
        "\n",
    )

    random = mean("smartroom", "mean microphone")
    selectors = [
        row
        for row, value in results["smartroom"][0].items()
        if value.get("kind") in ("selector", "oracle")
    ]
    kit.table(
        ["smartroom", "WER %", "Gain over the mean microphone %", "CPU s/s"],
        [
            [
                row,
                mean("smartroom", row),
                100 * (1 - mean("smartroom", row) / random),
                f"{mean('smartroom', row, 'cpu'):.3f}",
            ]
            for row in sorted(selectors, key=lambda row: mean("smartroom", row))
        ],
    )


if __name__ == "__main__":
    main(kit.SEEDS)
