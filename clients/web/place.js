// Where the reader is, as the page's address has it: `room`, `meeting`, `line` and a search's `q`.

export const place = () => new URLSearchParams(location.hash.slice(1));

/** @param {Record<string, string | null | undefined>} parts */
export const address = (parts) => `#${new URLSearchParams(Object.entries(parts).filter(([, value]) => value))}`;

export function go(room, meeting = null) {
  location.hash = address({ room, meeting });
}

/** From a place that Back must not return to. */
export const redirect = (room, meeting = null) => location.replace(address({ room, meeting }));

/** Notes a change within the view, without a step in the history. */
export const note = (parts) => history.replaceState(null, "", address({ ...Object.fromEntries(place()), ...parts }));
