// How the captions look, as the page's address has it.

const MOST_LINES = 20, // more would be too small to read from afar
  LONGEST_HOLD_S = 3600; // for longer there is 0, which keeps the text
const TRANSPARENT = [0, 0, 0, 0];
const brush = document.createElement("canvas").getContext("2d", { willReadFrequently: true });

/** Red, green, blue and opacity, from 0 to 255. A canvas knows all of CSS's colours, and keeps its own for any other. */
function colour(text) {
  const [first, second] = ["#000", "#fff"].map((own) => {
    brush.fillStyle = own;
    brush.fillStyle = /^[\da-f]+$/i.test(text) ? `#${text}` : text;
    return brush.fillStyle;
  });
  if (first !== second) return undefined;
  brush.clearRect(0, 0, 1, 1);
  brush.fillRect(0, 0, 1, 1);
  return [...brush.getImageData(0, 0, 1, 1).data];
}

function length(text) {
  const [, number, unit = "px"] = /^(\d*\.?\d+)(px|vw|vh)?$/i.exec(text) ?? [];
  return Number(number) >= (unit.toLowerCase() === "px" ? 8 : 0.5) ? `${number}${unit}` : undefined;
}

const whole = (least, most) => (text) =>
  /^\d+$/.test(text) && least <= Number(text) && Number(text) <= most ? Number(text) : undefined;
const truth = (text) => (/^(true|1)$/i.test(text) ? true : /^(false|0)$/i.test(text) ? false : undefined);
const given = (text) => text || undefined;

const COLOUR = { read: colour, wanted: "a colour, such as yellow, ffcc00 or transparent" };
const TRUTH = { read: truth, wanted: "true or false" };
/** `read` gives undefined for a bad value. */
const OPTIONS = new Map(
  Object.entries({
    room: { read: given, wanted: "a room's name" },
    token: { read: given, wanted: "an access token" },
    lines: { read: whole(1, MOST_LINES), wanted: `a whole number from 1 to ${MOST_LINES}` },
    size: { read: length, wanted: "8 or more pixels, such as 48, or a share of the window, such as 4vw or 6vh" },
    color: COLOUR,
    background: COLOUR,
    band: COLOUR,
    names: TRUTH,
    status: TRUTH,
    hold: { read: whole(0, LONGEST_HOLD_S), wanted: `a whole number of seconds from 0 to ${LONGEST_HOLD_S}` },
  }),
);

const isLight = ([red, green, blue]) => 0.3 * red + 0.59 * green + 0.11 * blue > 128;
const css = ([red, green, blue, opacity]) => `rgba(${red}, ${green}, ${blue}, ${opacity / 255})`;

/** Those that are not given are chosen so that the text can be read. */
function colours(chosen) {
  const light = chosen.color ? isLight(chosen.color) : true;
  const background = chosen.background ?? ("obsstudio" in window ? TRANSPARENT : colour(light ? "black" : "white"));
  const overlay = background[3] < 128;
  const band = chosen.band ?? (overlay ? colour(light ? "000000cc" : "ffffffdd") : TRANSPARENT);
  const behind = band[3] < 128 ? background : band;
  const color = chosen.color ?? colour(isLight(behind) ? "black" : "white");
  return {
    overlay,
    unreadable: !color[3] || css(color) === css(behind),
    scheme: isLight(color) ? "dark" : "light",
    style: { color: css(color), background: css(background), band: css(band) },
  };
}

/** From before and after the `#`. Each bad value gives one of the `problems`, and its default is used. */
export function readOptions({ search, hash }) {
  const chosen = {},
    problems = [];
  // The # of `?color=#fc0&lines=2` belongs to the colour.
  const text = search.endsWith("=") ? search + hash : `${search}&${hash.slice(1)}`;
  for (const [name, value] of new URLSearchParams(text)) {
    const option = OPTIONS.get(name);
    chosen[name] = option?.read(name === "room" ? value : value.trim());
    if (!option) problems.push(`There is no option “${name}”. There are: ${[...OPTIONS.keys()].join(", ")}.`);
    else if (chosen[name] === undefined) problems.push(`“${name}” must be ${option.wanted}, not “${value}”.`);
  }
  const { overlay, unreadable, scheme, style } = colours(chosen);
  if (unreadable) problems.push("Text in this “color” cannot be seen on what is behind it.");
  const { room, token, lines = 3, size = "max(20px, 3.6vw)", names = true, status = !overlay, hold = 10 } = chosen;
  const holdS = hold || Number.POSITIVE_INFINITY;
  return { room, token, lines, names, status, holdS, scheme, style: { ...style, size, lines }, problems };
}
