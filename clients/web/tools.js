// What the buttons below the lines do, and the keys.

import { $ } from "./dom.js";
import { bindKeys } from "./keys.js";
import { reported } from "./notice.js";

export const isAdmin = () => document.body.classList.contains("is-admin");

/**
 * @param {{lines: import("./lines.js").Lines, transcript: import("./transcript.js").Transcript,
 *   corrections: import("./corrections.js").Corrections, player: import("./player.js").Player,
 *   choose: (line: import("./api.js").Utterance | null) => void}} parts
 */
export function bindTools({ lines, transcript, corrections, player, choose }) {
  const withChosen = (work) => () => isAdmin() && transcript.chosen !== null && reported(work)(transcript.chosen);
  const step = (count) => () => lines.all.length > 0 && choose(transcript.after(count) ?? null);
  const withPlayer = (work) => () => player.available && work();
  const edit = withChosen((line) => {
    player.pause();
    corrections.edit(line);
  });
  const strike = withChosen((line) => corrections.strike(line));
  const undo = reported(() => isAdmin() && corrections.undo());
  const doubt = (direction) => () => {
    const start = corrections.nextDoubt(direction);
    if (start !== undefined) player.playFrom(Math.max(transcript.chosen.start, start - 1));
  };

  bindKeys({
    ArrowUp: step(-1),
    ArrowDown: step(1),
    PageUp: step(-10),
    PageDown: step(10),
    Home: () => choose(lines.all[0] ?? null),
    End: () => choose(lines.all.at(-1) ?? null),
    " ": withPlayer(() => player.toggle()),
    ArrowLeft: withPlayer(() => player.step(-1)),
    ArrowRight: withPlayer(() => player.step(1)),
    "-": withPlayer(() => player.changeSpeed(-1)),
    "+": withPlayer(() => player.changeSpeed(1)),
    "=": withPlayer(() => player.changeSpeed(1)),
    e: edit,
    F2: edit,
    Delete: strike,
    u: undo,
    n: doubt(1),
    N: doubt(-1),
    "/": () => $("#search").select(),
    "?": () => $("#keys").showModal(),
  });
  $("#edit").onclick = edit;
  $("#lines").ondblclick = ({ target }) => target.closest(".line") && edit();
  $("#strike").onclick = strike;
  $("#undo").onclick = undo;
  $("#next-doubt").onclick = doubt(1);
  $("#open-keys").onclick = () => $("#keys").showModal();
}
