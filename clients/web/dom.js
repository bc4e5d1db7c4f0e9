// Elements are built from nodes and text, never from markup, so users' text stays text.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** A level in dB below full scale, as the filled share of a meter. */
export function showLevel(meter, levelDb) {
  meter.style.setProperty("--level", Math.min(1, Math.max(0, (levelDb + 70) / 60)));
}

export function socketUrl(room, route, query) {
  const url = new URL(`v1/rooms/${encodeURIComponent(room)}/${route}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  for (const [key, value] of Object.entries(query)) {
    if (value !== null && value !== "") url.searchParams.set(key, value);
  }
  return url;
}

export const retryDelayMs = (failures) => Math.min(300 * 2 ** failures, 4000) * (0.7 + Math.random() * 0.6);
