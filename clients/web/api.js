// The service's routes, with the token of whoever is signed in.

import { bearer } from "./socket.js";

/**
 * @typedef {{word: string, start: number, end: number, confidence: number}} Word
 * @typedef {{channel: string, score: number, measures: Record<string, number>, health: string}} Rank
 * @typedef {{id: string, seq: number, start: number, end: number, time: string, channel: string, text: string,
 *   words: Word[], ranking: Rank[], applied: string[], revised_by?: string, speaker?: string, speaker_name?: string,
 *   meeting?: string}} Utterance
 * @typedef {{device: string | null, start: number, end: number | null, time: string, meeting?: string}} Gap
 * @typedef {{kind: string, state: string, done_s: number, total_s: number, warnings: string[], error?: string}} Task
 * @typedef {{id: string, name: string, start: number, started: string, ended?: string, uploaded: boolean,
 *   recording: boolean, audio_s?: number, task?: Task}} Meeting
 */

const PAGE = 1000; // the most lines that the service gives at once
const TOKEN_KEY = "micpick-token";
export const PATIENCE_MS = 5000; // a request on a lost connection would hang, and a browser has only six
export const UNREACHABLE =
  "The service cannot be reached. Check that it is running and that you are online, then try again.";

let ownToken = null;

export const token = () => ownToken ?? localStorage.getItem(TOKEN_KEY);
/** For this page alone: whoever is signed in on the others stays so. */
export function useToken(value) {
  ownToken = value;
}
export const setToken = (value) => localStorage.setItem(TOKEN_KEY, value);
export const forgetToken = () => localStorage.removeItem(TOKEN_KEY);
/** `listener` is called when another page signs in or out, unless this one has a token of its own. */
export const watchToken = (listener) =>
  addEventListener("storage", ({ key }) => [TOKEN_KEY, null].includes(key) && !ownToken && listener());
export const authorization = () => bearer(token());
export const patience = () => AbortSignal.timeout(PATIENCE_MS);
export const roomPath = (room, rest) => `v1/rooms/${encodeURIComponent(room)}/${rest}`;

/** `status` is 0 if the service did not answer. */
export class Refusal extends Error {
  /** From the body of an answer, which may be a proxy's page. */
  constructor(status, body = "") {
    super(explained(status, body));
    this.status = status;
  }

  /** It is about who asks, or for what, so that only to wait will not help. */
  get lasting() {
    return [400, 401, 403].includes(this.status);
  }
}

/** One that the service would give, or has given on a socket. */
export const refusal = (status, detail) => new Refusal(status, JSON.stringify({ detail }));

function explained(status, body) {
  if (status === 401)
    return token() ? "This access token is not valid, or has been withdrawn. Ask for a new one." : "Sign in first.";
  try {
    const { detail } = JSON.parse(body);
    if (typeof detail === "string") return `${detail.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase())}.`;
  } catch {
    // It is not the service that has answered.
  }
  if (!status) return UNREACHABLE;
  if (status === 413) return "That is too large for a proxy in front of the service (status 413).";
  return `Something in front of the service, such as a proxy, answered in its place (status ${status}). Try again.`;
}

export async function request(path, method = "GET", body = undefined, signal = undefined) {
  const headers = { ...authorization(), ...(body && { "Content-Type": "application/json" }) };
  const response = await fetch(path, { method, headers, body: body && JSON.stringify(body), signal }).catch(() => null);
  if (response?.ok) return response;
  throw new Refusal(response?.status ?? 0, await response?.text().catch(() => ""));
}

export async function json(path, method = "GET", body = undefined, signal = undefined) {
  const response = await request(path, method, body, signal);
  return response
    .json()
    .catch((error) => Promise.reject(new Refusal(error instanceof SyntaxError ? response.status : 0)));
}

/** What a route of a room lists under its own name; nothing for a room that does not exist yet. */
export const listed = (room, route, query = {}, signal = undefined) =>
  json(roomPath(room, `${route}?${new URLSearchParams(query)}`), "GET", undefined, signal).then(
    (body) => body[route],
    (error) => (error.status === 404 ? [] : Promise.reject(error)),
  );

/** @returns {Promise<Utterance[]>} Those after a `seq`, as far as the page that reaches `last`. */
export async function utterances(room, meeting, after, last = Number.POSITIVE_INFINITY) {
  const found = [];
  for (;;) {
    const query = new URLSearchParams({
      after: found.at(-1)?.seq ?? after,
      limit: `${PAGE}`,
      ...(meeting && { meeting }),
    });
    const page = (await json(roomPath(room, `utterances?${query}`))).utterances;
    found.push(...page);
    if (page.length < PAGE || page.at(-1).seq >= last) return found;
  }
}
