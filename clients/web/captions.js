// The latest lines, large, over the whole page.

import { $, element } from "./dom.js";
import { talker, talkerColour, tint } from "./names.js";

const SHOWN = 3;

export function showCaptions(utterances, partials) {
  const caption = (each) =>
    tint(
      element("p", {}, ...(each.speaker ? [element("b", {}, `${talker(each)} `)] : []), each.text),
      talkerColour(each),
    );
  $("#captions div").replaceChildren(...[...utterances.slice(-SHOWN), ...partials].slice(-SHOWN).map(caption));
}

$("#open-captions").onclick = () => $("#captions").showModal();
