// Gets a microphone's blocks to the room: over a WebSocket, or where none opens in plain requests.
// They are kept until their text is stored, and sent again after any break.
// Safari refuses a WebSocket to a certificate that was only accepted, and not installed.

import { bearer, KeptSocket, socketUrl } from "./socket.js";

const KEPT_S = 120; // as long as the service remembers a session
const BLOCKS_A_REQUEST = 100; // 2 s, within the service's 1 MiB at any rate
const STATE_EVERY_MS = 500, // as often as the service acknowledges
  REQUEST_EVERY_MS = 200, // with no WebSocket. Less costs more requests, and more delays text
  SILENT_MS = 5000, // less reconnects at every hiccup, and more delays text after a real break
  LAST_WORDS_MS = 45000; // the room may be in the midst of a long turn
// With this code the room keeps our place, should the closing reach it.
const LINK_LOST = 4106;
const FINAL_CODES = { 1008: 400, 4409: 410 }; // and the status that each stands for
const FINAL_STATUSES = [400, 401, 403, 410, 422];

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export class Link {
  ready = false;
  /** @type {import("./mic-words.js").Standing | null} As the room last said. */
  standing = null;
  interrupted = false;
  /** @type {Int16Array[]} */
  #blocks = [];
  // In bytes from the session's start: where the blocks begin and end, and what the service has told.
  #first = 0;
  #end = 0;
  #received = 0;
  #stored = 0;
  #givenUp = 0;
  #missedS = 0;
  #socket;
  #stopped = false;
  #socketsWork = false;
  #heardAt = 0;
  #timer;
  /** @type {(() => void) | null} */
  #onDone = null;

  /** `onChange(message)` when `ready` or `standing` may have changed, or the service warns; `onRefused(error)` for good. */
  constructor(room, token, format, onChange, onRefused) {
    const session = crypto.randomUUID();
    this.room = room;
    this.token = token;
    this.query = { ...format, session };
    this.onChange = onChange;
    const url = () => {
      this.#heardAt = performance.now();
      return socketUrl(room, "audio", { ...this.query, token });
    };
    this.#socket = new KeptSocket(url, {
      onMessage: (message) => this.#hear(message),
      onClose: (end) => this.#between(end).catch((error) => this.#stopped || onRefused(error)),
    });
    this.#timer = setInterval(() => this.#watch(), STATE_EVERY_MS);
  }

  /** How much of what it has heard has not reached the service. */
  get unsentS() {
    return this.#seconds(this.#end - Math.max(this.#received, this.#first));
  }

  /** How much never will. */
  get lostS() {
    return Math.max(this.#missedS, this.#seconds(this.#givenUp));
  }

  send(block) {
    this.#blocks.push(block);
    this.#end += block.byteLength;
    const from = Math.max(this.#first, this.#received);
    this.#forget(this.#end - KEPT_S * this.query.rate * block.BYTES_PER_ELEMENT);
    this.#givenUp += Math.max(this.#first - from, 0);
    if (this.ready) this.#socket.send(block);
  }

  /** Sends the rest, and resolves once its text is stored. */
  finish() {
    if (this.ready) this.#socket.send(JSON.stringify({ type: "end" }));
    return new Promise((resolve) => {
      this.#onDone = () => resolve(this.#close());
    });
  }

  /** At once. */
  stop() {
    if (this.#stopped) return;
    // A page that is closing may still post 64 kB.
    const { blocks, place } = this.#unsent();
    if (!this.#socket.active) this.#post(blocks.slice(0, 15), { ...place, end: true }, true).catch(() => {});
    if (!this.ready) this.#givenUp += place.waiting;
    this.#close();
  }

  #close() {
    this.#stopped = true;
    clearInterval(this.#timer);
    this.#socket.stop();
  }

  #seconds(bytes) {
    return bytes / Int16Array.BYTES_PER_ELEMENT / this.query.rate;
  }

  #forget(before) {
    while (this.#blocks.length && this.#first + this.#blocks[0].byteLength <= before)
      this.#first += this.#blocks.shift().byteLength;
  }

  /** The blocks that the service asks for, which after a restart are more than before. */
  #unsent() {
    let offset = this.#end,
      from = this.#blocks.length;
    while (from > 0 && offset > this.#received) offset -= this.#blocks[--from].byteLength;
    return { blocks: this.#blocks.slice(from), place: { offset, waiting: this.#end - offset, stored: this.#stored } };
  }

  #acknowledged({ received, stored, lost_s: missedS, standing }) {
    this.#received = received;
    this.standing = standing ?? this.standing;
    this.#stored = Math.max(this.#stored, stored);
    this.#missedS = Math.max(this.#missedS, missedS);
    this.#forget(this.#stored);
    this.onChange();
  }

  #begin(message) {
    this.#acknowledged(message);
    this.ready = true;
    this.onChange("");
  }

  #say(more = {}) {
    this.#socket.send(JSON.stringify({ type: "state", interrupted: this.interrupted, ...more }));
  }

  #watch() {
    if (!this.#socket.active) return;
    if (performance.now() - this.#heardAt > SILENT_MS) this.#socket.drop(LINK_LOST);
    else if (this.ready && !this.#onDone) this.#say();
  }

  #hear(message) {
    this.#socketsWork = true;
    this.#heardAt = performance.now();
    if (message.type === "ack") return this.#acknowledged(message);
    if (message.type === "done") return this.#onDone?.();
    if (message.type !== "ready") return this.onChange(message.message);
    this.#begin(message);
    const { blocks, place } = this.#unsent();
    this.#say({ ...place, live: !this.#onDone });
    for (const block of blocks) this.#socket.send(block);
    if (this.#onDone) this.#socket.send(JSON.stringify({ type: "end" }));
  }

  /** After a socket, and before the next. Throws if there is no use in trying again. */
  async #between({ code, reason }) {
    this.ready = false;
    this.onChange();
    if (code in FINAL_CODES) throw new Refusal(FINAL_CODES[code], reason);
    // A browser does not tell why a socket was refused; a request does.
    await (this.#socketsWork ? this.#request("v1/access") : this.#byRequests()).catch((error) => {
      if (error instanceof Refusal) throw error;
    });
    this.ready = false;
    this.onChange();
  }

  async #byRequests() {
    const all = { offset: this.#first, waiting: this.#end - this.#first, stored: this.#stored };
    this.#begin(await this.#post([], { ...all, live: !this.#onDone }));
    while (!this.#stopped) {
      const due = sleep(REQUEST_EVERY_MS),
        { blocks, place } = this.#unsent();
      const last = blocks.length <= BLOCKS_A_REQUEST,
        end = last && Boolean(this.#onDone);
      const answer = await this.#post(blocks.slice(0, BLOCKS_A_REQUEST), { ...place, end });
      this.#acknowledged(answer);
      for (const warning of answer.warnings) this.onChange(warning);
      if (end) this.#onDone();
      else if (last) await due;
    }
  }

  #post(blocks, fields, keepalive = false) {
    const query = new URLSearchParams({ ...this.query, interrupted: this.interrupted, ...fields });
    const path = `v1/rooms/${encodeURIComponent(this.room)}/audio?${query}`;
    return this.#request(
      path,
      { method: "POST", body: new Blob(blocks), keepalive },
      fields.end ? LAST_WORDS_MS : SILENT_MS,
    );
  }

  async #request(path, options = {}, patienceMs = SILENT_MS) {
    const headers = bearer(this.token);
    const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(patienceMs) });
    const answer = await response.json();
    if (FINAL_STATUSES.includes(response.status)) throw new Refusal(response.status, answer.detail);
    if (!response.ok) throw new Error(answer.detail);
    return answer;
  }
}
