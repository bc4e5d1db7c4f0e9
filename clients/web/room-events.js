// The one way in which the pages follow a room's events, and know whether they still do.

import { PATIENCE_MS, patience, refusal, request, token } from "./api.js";
import { checkRights, rights } from "./sign-in.js";
import { KeptSocket, socketUrl } from "./socket.js";

// Without a message, after which the connection is doubted. A room with a microphone sends five a
// second; less would ask for its status at every hiccup.
const QUIET_MS = 2000;
const WRONG_REQUEST = 1008; // RFC 6455's policy violation

export class RoomEvents {
  connected = false;
  /** @type {import("./api.js").Refusal | null} Why the service will not give them. It is asked again all the same. */
  refusal = null;
  /** The service's clock less this device's. */
  aheadMs = 0;
  #seq;
  #socket;
  #heardAt = performance.now();
  #stopped = false;

  /**
   * @param {string} room
   * @param {number | null} after A `seq`, from which on none is missed; with null, each connection starts at the present.
   * @param {{onEvent: (event: any) => void, onChange: () => void}} handlers `onChange` is for `connected` and `refusal`.
   */
  constructor(room, after, { onEvent, onChange }) {
    this.room = room;
    this.onChange = onChange;
    this.#seq = after ?? 0;
    const query = () => ({ after: after === null ? null : this.#seq, token: token() });
    this.#socket = new KeptSocket(() => socketUrl(room, "events", query()), {
      onOpen: () => {
        this.#heardAt = performance.now();
        if (after === null) this.#seq = 0;
        this.#set(true, null);
      },
      onClose: ({ code, reason }) => this.#set(false, code === WRONG_REQUEST ? refusal(400, reason) : this.refusal),
      onMessage: (event) => {
        this.#heardAt = performance.now();
        this.#seq = event.last_seq ?? Math.max(this.#seq, event.seq ?? 0);
        onEvent(event);
      },
    });
    this.#watch();
  }

  /** That of the latest event. */
  get seq() {
    return this.#seq;
  }

  /** For one that starts at the present: it finds out where that is. */
  async catchUp() {
    const { seq } = await this.#status();
    this.#seq = Math.max(this.#seq, seq);
  }

  reconnect() {
    if (this.#socket.active) this.#socket.drop(1000);
  }

  stop() {
    this.#stopped = true;
    this.#socket.stop();
  }

  #set(connected, why) {
    if (this.#stopped || (connected === this.connected && why?.message === this.refusal?.message)) return;
    [this.connected, this.refusal] = [connected, why];
    this.onChange();
  }

  async #watch() {
    while (!this.#stopped) {
      if (!this.connected) await this.#askWhyNot();
      else if (await this.#isLost()) this.reconnect();
      if (this.#socket.connectingMs > PATIENCE_MS) this.reconnect();
      await new Promise((resolve) => setTimeout(resolve, QUIET_MS));
    }
  }

  async #askWhyNot() {
    try {
      checkRights(await rights(), this.room);
    } catch (error) {
      if (!this.connected) this.#set(false, error.lasting ? error : null);
    }
  }

  /** A connection that a network has lost can look open for minutes. */
  async #isLost() {
    const quiet = () => this.connected && performance.now() - this.#heardAt > QUIET_MS;
    if (!quiet()) return false;
    const status = await this.#status().catch(() => null);
    // A room with a microphone sends its levels five times a second.
    return quiet() && (!status || status.channels > 0 || status.seq > this.#seq);
  }

  async #status() {
    const response = await request("v1/rooms", "GET", undefined, patience());
    this.aheadMs = Date.parse(response.headers.get("date")) - Date.now() || 0;
    return (await response.json()).rooms.find(({ name }) => name === this.room) ?? { seq: 0, channels: 0 };
  }
}
