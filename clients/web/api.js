// The service's routes, with the token of whoever is signed in.

import { retryDelayMs, socketUrl } from "./dom.js";

export const token = () => localStorage.getItem("micpick-token");
export const setToken = (value) => localStorage.setItem("micpick-token", value);
export const authorization = () => (token() ? { Authorization: `Bearer ${token()}` } : {});
export const roomPath = (room, rest) => `v1/rooms/${encodeURIComponent(room)}/${rest}`;

export async function request(path, method = "GET", body = undefined) {
  const headers = { ...authorization(), ...(body && { "Content-Type": "application/json" }) };
  const response = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({ detail: response.statusText }));
  throw Object.assign(new Error(detail), { status: response.status });
}

export const json = async (...args) => (await request(...args)).json();

export async function* utterancePages(room, meeting, after) {
  for (;;) {
    const query = new URLSearchParams({ after, limit: 1000, ...(meeting && { meeting }) });
    const { utterances } = await json(roomPath(room, `utterances?${query}`));
    yield utterances;
    if (utterances.length < 1000) return;
    after = utterances.at(-1).seq;
  }
}

/** Follows a room's events, resuming after the last one seen. Returns a function that stops it. */
export function follow(room, after, onEvent, onConnection) {
  let socket, timer, failures = 0;
  const open = () => {
    socket = new WebSocket(socketUrl(room, "events", { after, token: token() }));
    socket.onopen = () => onConnection(true);
    socket.onmessage = ({ data }) => {
      const event = JSON.parse(data);
      after = event.seq ?? after;
      failures = event.type === "error" ? failures : 0;
      onEvent(event);
    };
    socket.onclose = () => {
      onConnection(false);
      timer = setTimeout(open, retryDelayMs(failures++));
    };
  };
  open();
  return () => {
    clearTimeout(timer);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
  };
}
