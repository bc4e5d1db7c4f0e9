// Keeps the screen on, since a locked phone stops its microphone.

export class WakeLock {
  /** The browser would not give it. Safari does so at first only within five seconds of a tap. */
  refused = false;
  /** @type {Promise<WakeLockSentinel | null> | null} */
  #asked = null;

  constructor(onChange) {
    this.onChange = onChange;
  }

  async take() {
    if (this.#asked) return;
    const asked = navigator.wakeLock?.request("screen").catch(() => null) ?? Promise.resolve(null);
    this.#asked = asked;
    const lock = await asked,
      forget = () => {
        if (this.#asked === asked) this.#asked = null;
      };
    if (lock) lock.onrelease = forget;
    else forget();
    this.refused = !lock;
    this.onChange();
  }

  release() {
    this.#asked?.then((lock) => lock?.release());
    this.#asked = null;
  }
}
