// Gets a microphone's blocks to the room: over a WebSocket, or where none opens in plain requests.
// What the service has not acknowledged is kept, and sent again after a break.

import { KeptSocket, socketUrl } from "./socket.js";

const KEPT_BLOCKS = 1500; // thirty seconds
// A room that has not kept our place would take old audio for new, and hear it twice.
const KEPT_ANEW_BLOCKS = 150;
const BLOCKS_A_REQUEST = 100;
const STATE_EVERY_MS = 500,
  REQUEST_EVERY_MS = 200,
  SILENT_MS = 5000;
// With this code the room keeps our place, should the closing reach it.
const LINK_LOST = 4106;
const FINAL_CODES = [1008, 4409];
const FINAL_STATUSES = [400, 401, 403, 410, 422];

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

class Refusal extends Error {}

export class Link {
  ready = false;
  interrupted = false;
  #blocks = [];
  #offset = 0; // of the first of them, in bytes
  #socket;
  #stopped = false;
  #socketsWork = false;
  #heardAt = 0;
  #timer;

  /** `onChange(message)` when `ready` changes or the service warns; `onRefused(why)` for good. */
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
      onClose: (end) => this.#between(end).catch((error) => this.#stopped || onRefused(error.message)),
    });
    this.#timer = setInterval(() => this.#watch(), STATE_EVERY_MS);
  }

  send(block) {
    this.#blocks.push(block);
    this.#keep(KEPT_BLOCKS);
    if (this.ready) this.#socket.send(block);
  }

  stop() {
    this.#stopped = true;
    clearInterval(this.#timer);
    if (!this.#socket.active) this.#post(this.#blocks.slice(0, 15), { end: true }).catch(() => {});
    this.#socket.stop();
  }

  #place() {
    return { offset: this.#offset, waiting: this.#blocks.length * (this.#blocks[0]?.byteLength ?? 0) };
  }

  #keep(count) {
    while (this.#blocks.length > count) this.#offset += this.#blocks.shift().byteLength;
  }

  #acknowledged(received) {
    while (this.#blocks.length && this.#offset + this.#blocks[0].byteLength <= received)
      this.#keep(this.#blocks.length - 1);
  }

  #begin({ received, resumed }) {
    this.#acknowledged(received);
    if (!resumed) this.#keep(KEPT_ANEW_BLOCKS);
    this.ready = true;
    this.onChange("");
  }

  #say(more = {}) {
    this.#socket.send(JSON.stringify({ type: "state", interrupted: this.interrupted, ...more }));
  }

  #watch() {
    if (!this.#socket.active) return;
    if (performance.now() - this.#heardAt > SILENT_MS) this.#socket.drop(LINK_LOST);
    else if (this.ready) this.#say();
  }

  #hear(message) {
    this.#socketsWork = true;
    this.#heardAt = performance.now();
    if (message.type === "ack") return this.#acknowledged(message.received);
    if (message.type !== "ready") return this.onChange(message.message);
    this.#begin(message);
    this.#say(this.#place());
    for (const block of this.#blocks) this.#socket.send(block);
  }

  /** After a socket, and before the next. Throws if there is no use in trying again. */
  async #between({ code, reason }) {
    this.ready = false;
    this.onChange();
    if (FINAL_CODES.includes(code)) throw new Refusal(`Disconnected: ${reason}.`);
    // A browser does not tell why a socket was refused; a request does.
    await (this.#socketsWork ? this.#request("v1/access") : this.#byRequests()).catch((error) => {
      if (error instanceof Refusal) throw error;
    });
    this.ready = false;
    this.onChange();
  }

  async #byRequests() {
    this.#begin(await this.#post([]));
    while (!this.#stopped) {
      const due = sleep(REQUEST_EVERY_MS),
        blocks = this.#blocks.slice(0, BLOCKS_A_REQUEST);
      const { received, warnings } = await this.#post(blocks);
      this.#acknowledged(received);
      for (const warning of warnings) this.onChange(warning);
      if (blocks.length < BLOCKS_A_REQUEST) await due;
    }
  }

  #post(blocks, more = {}) {
    const query = new URLSearchParams({ ...this.query, ...this.#place(), interrupted: this.interrupted, ...more });
    const path = `v1/rooms/${encodeURIComponent(this.room)}/audio?${query}`;
    return this.#request(path, { method: "POST", body: new Blob(blocks), keepalive: Boolean(more.end) });
  }

  async #request(path, options = {}) {
    const headers = this.token ? { Authorization: `Bearer ${this.token}` } : {};
    const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(SILENT_MS) });
    const answer = await response.json();
    if (FINAL_STATUSES.includes(response.status)) throw new Refusal(`Disconnected: ${answer.detail}.`);
    if (!response.ok) throw new Error(answer.detail);
    return answer;
  }
}
