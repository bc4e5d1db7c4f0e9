// Gets a microphone's blocks to the room: over a WebSocket, or where none opens in plain requests.
// What the service has not acknowledged is kept, and sent again after a break.

import { retryDelayMs, socketUrl } from "./dom.js";

const KEPT_BLOCKS = 1500; // thirty seconds
// A room that has not kept our place would take old audio for new, and hear it twice.
const KEPT_ANEW_BLOCKS = 150;
const BLOCKS_A_REQUEST = 100;
const STATE_EVERY_MS = 500, REQUEST_EVERY_MS = 200, SILENT_MS = 5000;
const FINAL_CODES = [1008, 4409];
const FINAL_STATUSES = [400, 401, 403, 410, 422];

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

class Refusal extends Error {}

export class Link {
  ready = false;
  interrupted = false;
  #blocks = [];
  #offset = 0; // of the first of them, in bytes
  #socket = null;
  #stopped = false;
  #failures = 0;

  /** `onChange(message)` when `ready` changes or the service warns; `onRefused(why)` for good. */
  constructor(room, token, format, onChange, onRefused) {
    const session = crypto.randomUUID();
    Object.assign(this, { room, token, query: { ...format, session }, onChange });
    this.#run().catch((error) => this.#stopped || onRefused(error.message));
  }

  send(block) {
    this.#blocks.push(block);
    this.#keep(KEPT_BLOCKS);
    if (this.ready) this.#socket?.send(block);
  }

  stop() {
    this.#stopped = true;
    if (this.#socket) this.#socket.close(1000);
    else this.#post(this.#blocks.slice(0, 15), { end: true }).catch(() => {});
  }

  #place() {
    return { offset: this.#offset, waiting: this.#blocks.length * (this.#blocks[0]?.byteLength ?? 0) };
  }

  #keep(count) {
    while (this.#blocks.length > count) this.#offset += this.#blocks.shift().byteLength;
  }

  #acknowledged(received) {
    while (this.#blocks.length && this.#offset + this.#blocks[0].byteLength <= received) this.#keep(this.#blocks.length - 1);
  }

  #begin({ received, resumed }) {
    this.#acknowledged(received);
    if (!resumed) this.#keep(KEPT_ANEW_BLOCKS);
    [this.ready, this.#failures] = [true, 0];
    this.onChange("");
  }

  async #run() {
    let socketsWork = false;
    while (!this.#stopped) {
      socketsWork = (await this.#bySocket()) || socketsWork;
      // A browser does not tell why a socket was refused; a request does.
      if (!this.#stopped) await (socketsWork ? this.#request("v1/access") : this.#byRequests()).catch((error) => {
        if (error instanceof Refusal) throw error;
      });
      this.ready = false;
      this.onChange();
      await sleep(retryDelayMs(this.#failures++));
    }
  }

  /** Resolves once it is over, to whether it ever opened. */
  #bySocket() {
    return new Promise((resolve, reject) => {
      const socket = new WebSocket(socketUrl(this.room, "audio", { ...this.query, token: this.token }));
      const say = (more) => socket.send(JSON.stringify({ type: "state", interrupted: this.interrupted, ...more }));
      let opened = false, heardAt = performance.now();
      const over = (refusal) => {
        clearInterval(timer);
        [this.#socket, this.ready, socket.onmessage, socket.onclose] = [null, false, null, null];
        // With this code the room keeps our place, should the closing reach it.
        socket.close(4106);
        this.onChange();
        if (refusal) reject(refusal);
        else resolve(opened);
      };
      const timer = setInterval(() => {
        if (performance.now() - heardAt > SILENT_MS) over();
        else if (this.ready) say();
      }, STATE_EVERY_MS);
      this.#socket = socket;
      socket.onclose = ({ code, reason }) => over(FINAL_CODES.includes(code) && new Refusal(`Disconnected: ${reason}.`));
      socket.onmessage = ({ data }) => {
        const message = JSON.parse(data);
        [opened, heardAt] = [true, performance.now()];
        if (message.type === "ack") return this.#acknowledged(message.received);
        if (message.type !== "ready") return this.onChange(message.message);
        this.#begin(message);
        say(this.#place());
        for (const block of this.#blocks) socket.send(block);
      };
    });
  }

  async #byRequests() {
    this.#begin(await this.#post([]));
    while (!this.#stopped) {
      const due = sleep(REQUEST_EVERY_MS), blocks = this.#blocks.slice(0, BLOCKS_A_REQUEST);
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
