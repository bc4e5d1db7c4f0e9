// Elements are built from nodes and text, never from markup, so users' text stays text.

/** @type {(selector: string) => any} */
export const $ = (selector) => document.querySelector(selector);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return /** @type {HTMLElementTagNameMap[Tag]} */ (node);
}

/** Leaves text that is already there alone, so that a screen reader does not say it again. */
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Gives a select these options, each a value and its text. */
export function fill(select, options, value) {
  if (JSON.stringify(options) !== select.dataset.options) {
    select.replaceChildren(...options.map(([key, text]) => element("option", { value: key }, text)));
    select.dataset.options = JSON.stringify(options);
  }
  select.value = value;
}

/** A level in dB below full scale, as the filled share of a meter. */
export function showLevel(meter, levelDb) {
  meter.style.setProperty("--level", Math.min(1, Math.max(0, (levelDb + 70) / 60)));
}

/** As 4:05, or 1:04:05. */
export function stamp(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const two = (number) => String(number).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  return `${minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes % 60)}`}:${two(whole % 60)}`;
}

export const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
