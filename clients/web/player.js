// Plays a meeting's recording. Times are on the room's timeline, as the lines' are.

import { request, roomPath, token } from "./api.js";
import { $, stamp, write } from "./dom.js";
import { notify } from "./notice.js";

/** @import { Meeting } from "./api.js" */

const STEP_S = 5; // about a sentence
const LEAD_S = 0.08; // a word's first sound comes a little before its time
const TICK_MS = 100; // shorter than most words, so that the mark keeps up with them

export class Player {
  /** @type {HTMLAudioElement} */
  #audio = $("#player audio");
  #room = "";
  /** @type {Meeting | null} */
  #meeting = null;
  #loadedS = 0;
  #timer = 0;

  /** `onTime(meeting, at, playing)` is called as it goes; with null once it has no recording. */
  constructor(onTime) {
    this.onTime = onTime;
    const audio = this.#audio;
    audio.onplay = audio.onpause = audio.onseeked = audio.onemptied = () => this.#show();
    audio.onerror = () => this.#explain();
    $("#play").onclick = () => this.toggle();
    $("#back").onclick = () => this.step(-1);
    $("#position").oninput = ({ target }) => this.#seek(Number(target.value));
    $("#speed").onchange = () => this.changeSpeed(0);
  }

  get available() {
    return this.#meeting !== null;
  }

  /** @param {Meeting | undefined} meeting The one whose recording the controls are for. */
  use(room, meeting) {
    const recorded = meeting?.audio_s ? meeting : null,
      other = recorded?.id !== this.#meeting?.id;
    [this.#room, this.#meeting] = [room, recorded];
    $("#player").hidden = !recorded;
    if (other) this.unload();
    this.#show();
  }

  /** Lets go of the sound that the browser has fetched. */
  unload() {
    this.#loadedS = 0;
    this.#audio.removeAttribute("src");
    this.#audio.load();
  }

  playFrom(at) {
    if (!this.#meeting) return;
    this.#seek(at - LEAD_S - this.#meeting.start);
    this.#play();
  }

  toggle() {
    if (!this.#meeting) return;
    if (!this.#audio.paused) return this.#audio.pause();
    const over = this.#audio.ended && this.#loadedS === this.#meeting.audio_s;
    this.#seek(over ? 0 : this.#audio.currentTime);
    this.#play();
  }

  pause() {
    this.#audio.pause();
  }

  step(direction) {
    if (this.#meeting) this.#seek(this.#audio.currentTime + direction * STEP_S);
  }

  changeSpeed(steps) {
    const select = $("#speed");
    select.selectedIndex = Math.min(Math.max(select.selectedIndex + steps, 0), select.length - 1);
    this.#audio.playbackRate = this.#audio.defaultPlaybackRate = Number(select.value);
  }

  get #path() {
    return roomPath(this.#room, `meetings/${this.#meeting.id}/audio`);
  }

  #play() {
    this.#audio.play().catch(() => {}); // a failure comes as an error event too
  }

  /** A recording that is still being made is fetched afresh. */
  #seek(seconds) {
    const audio = this.#audio,
      { audio_s, ended } = this.#meeting,
      playing = !audio.paused;
    if (this.#loadedS !== audio_s || !ended || audio.error) {
      this.#loadedS = audio_s;
      audio.src = `${this.#path}?${new URLSearchParams({ as_of: `${Date.now()}`, ...(token() && { token: token() }) })}`;
    }
    audio.currentTime = Math.max(seconds, 0);
    if (playing) this.#play();
    this.#show();
  }

  /** An audio element does not tell why it failed; a request does. */
  async #explain() {
    this.#audio.pause();
    this.#show();
    const why = await request(this.#path).then(
      (response) => response.body.cancel().then(() => "Try again."),
      (error) => error.message,
    );
    notify(`The recording has stopped playing. ${why}`);
  }

  #show() {
    const { currentTime, paused } = this.#audio,
      total = this.#meeting?.audio_s ?? 0;
    const text = `${stamp(currentTime)} / ${stamp(total)}`;
    write($("#play"), paused ? "Play" : "Pause");
    write($("#elapsed"), text);
    Object.assign($("#position"), { max: total, value: currentTime, ariaValueText: text });
    this.onTime(this.#loadedS ? this.#meeting : null, (this.#meeting?.start ?? 0) + currentTime + LEAD_S, !paused);
    clearTimeout(this.#timer);
    if (!paused) this.#timer = setTimeout(() => this.#show(), TICK_MS);
  }
}
