// Gets the page a token that may read, and takes it away again.

import { forgetToken, json, patience, refusal, setToken, token, watchToken } from "./api.js";
import { ask } from "./dialogs.js";
import { note, place } from "./place.js";
import { isAddressable } from "./socket.js";

/** @typedef {{scopes: string[], rooms: string[] | null}} Rights */

/** @type {Promise<Rights> | null} */
let signingIn = null;

/** @returns {Promise<Rights>} */
export const rights = () => json("v1/access", "GET", undefined, patience());

const mayRead = (/** @type {Rights} */ { scopes }) => scopes.some((scope) => scope !== "audio");

/** Throws why the room cannot be read, which a browser does not tell of a socket. */
export function checkRights(/** @type {Rights} */ held, room) {
  if (!mayRead(held)) throw refusal(403, "this token cannot read transcripts. Ask for one that can");
  if (!isAddressable(room)) throw refusal(400, `no room can be called “${room}”. Check the link`);
  if (!held.rooms || held.rooms.includes(room)) return;
  const own = held.rooms.map((name) => `“${name}”`).join(", ") || "no room";
  throw refusal(
    403,
    `this token cannot read the room “${room}”. It is for ${own}: check the link, or ask for another token`,
  );
}

/** Resolves to what the token may do. All who ask meanwhile share the one question. */
export function signIn() {
  if (place().has("token")) {
    setToken(place().get("token"));
    note({ token: null });
  }
  signingIn ??= askUntilAdmitted().finally(() => {
    signingIn = null;
  });
  return signingIn;
}

async function askUntilAdmitted() {
  for (;;) {
    const tried = token(),
      held = await rights().catch((error) => (error.status === 401 ? null : Promise.reject(error)));
    if (tried !== token()) continue;
    if (held && mayRead(held)) return held;
    const fault = held ? "That token cannot read transcripts" : "That token is not valid, or has been withdrawn";
    const title = tried ? `${fault}. Enter another` : "Enter an access token";
    await ask(title, "Sign in", (text) => setToken(text.replace(/[^ -~]/g, "")), { value: "", type: "password" });
  }
}

/** To load the page anew leaves nothing of the room in it. */
export function signOut() {
  forgetToken();
  location.reload();
}

watchToken(() => location.reload());
// A page that Back brings out of the browser's cache shows how things were, to whoever was signed in then.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
