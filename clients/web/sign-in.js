// Gets the page a token that may read.

import { json, setToken, token } from "./api.js";
import { ask } from "./dialogs.js";
import { note, place } from "./place.js";

/** Resolves to what the token may do. */
export async function signIn() {
  if (place().has("token")) {
    setToken(place().get("token"));
    note({ token: null });
  }
  for (;;) {
    try {
      const rights = await json("v1/access");
      if (rights.scopes.some((scope) => scope !== "audio")) return rights;
    } catch (error) {
      if (error.status !== 401) throw error;
    }
    const title = token() ? "That token cannot read transcripts. Enter another" : "Enter an access token";
    await ask(title, "Sign in", (text) => setToken(text.replace(/[^ -~]/g, "")), { value: "", type: "password" });
  }
}
