// The one way in which the pages keep a WebSocket open.

/** A header takes only ASCII for certain. */
export const bearer = (token) =>
  token ? { Authorization: `Bearer ${/^[ -~]*$/.test(token) ? token : encodeURIComponent(token)}` } : {};

/** No escaping gets such a room's name through a URL's path. */
export const isAddressable = (room) => !/^\.{0,2}$|\//.test(room);

export function socketUrl(room, route, query) {
  const url = new URL(`v1/rooms/${encodeURIComponent(room)}/${route}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  for (const [key, value] of Object.entries(query)) {
    if (value !== null && value !== "") url.searchParams.set(key, value);
  }
  return url;
}

/**
 * @typedef {object} Handlers
 * @property {(message: any) => void} onMessage Is given parsed JSON, or an ArrayBuffer.
 * @property {() => void} [onOpen]
 * @property {(end: {code: number, reason: string}) => unknown} [onClose] Is waited for before the next attempt.
 */

export class KeptSocket {
  /** @type {WebSocket | null} */
  #socket = null;
  #timer = 0;
  #triedAt = 0;
  #failures = 0;
  #stopped = false;

  /**
   * @param {() => URL} url Is asked for at each attempt.
   * @param {Handlers} handlers
   */
  constructor(url, handlers) {
    this.url = url;
    this.handlers = handlers;
    this.#open();
  }

  /** Whether an attempt is under way, or has succeeded. */
  get active() {
    return this.#socket !== null;
  }

  /** For how long the present attempt has been waiting for an answer. */
  get connectingMs() {
    return this.#socket?.readyState === WebSocket.CONNECTING ? performance.now() - this.#triedAt : 0;
  }

  send(data) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(data);
  }

  /** Gives this connection up, without waiting for a peer that may be gone, and tries another. */
  async drop(code, reason = "", sentCode = code) {
    this.#close(sentCode);
    await this.handlers.onClose?.({ code, reason });
    // Uneven, so that many pages do not return at once.
    const delayMs = Math.min(300 * 2 ** this.#failures++, 4000) * (0.7 + Math.random() * 0.6);
    if (!this.#stopped) this.#timer = setTimeout(() => this.#open(), delayMs);
  }

  stop() {
    this.#stopped = true;
    clearTimeout(this.#timer);
    this.#close(1000);
  }

  #close(code) {
    if (!this.#socket) return;
    Object.assign(this.#socket, { onopen: null, onmessage: null, onclose: null }).close(code);
    this.#socket = null;
  }

  #open() {
    const socket = new WebSocket(this.url());
    this.#socket = socket;
    this.#triedAt = performance.now();
    socket.binaryType = "arraybuffer";
    socket.onopen = () => this.handlers.onOpen?.();
    socket.onclose = ({ code, reason }) => this.drop(code, reason, 1000);
    socket.onmessage = ({ data }) => {
      const message = typeof data === "string" ? JSON.parse(data) : data;
      if (message.type !== "error") this.#failures = 0;
      this.handlers.onMessage(message);
    };
  }
}
