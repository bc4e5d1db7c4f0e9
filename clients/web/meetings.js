// The bar above the transcript: which meeting is shown, and what can be done with it.

import { request, roomPath } from "./api.js";
import { deleteSpan } from "./deletion.js";
import { ask, checkedName } from "./dialogs.js";
import { $, fill, write } from "./dom.js";
import { download } from "./download.js";
import { reported } from "./notice.js";
import { go } from "./place.js";
import { underWay } from "./tasks.js";
import { isLive } from "./view.js";

/** @import { View } from "./view.js" */

const when = ({ started }, dateStyle) => new Date(started).toLocaleString([], { dateStyle, timeStyle: "short" });

/** Each handler is made anew with the room and the meeting that its button now stands for. */
export function showMeetings(/** @type {View} */ view, refresh, onReplace) {
  const { room, meetings, state } = view;
  const viewed = meetings.find(({ id }) => id === view.meeting),
    open = meetings.find(isLive);
  const send = (route, method, body) => request(roomPath(room, route), method, body).finally(refresh);
  const own = (rest, method, body) => send(`meetings/${viewed.id}${rest}`, method, body);
  // Its progress comes as events, so the answer is not read.
  const begin = async (route) => (await own(route, "POST")).body.cancel();
  const offer = (selector, shown, work) => Object.assign($(selector), { hidden: !shown, onclick: reported(work) });

  const options = meetings
    .toReversed()
    .map((each) => [each.id, `${each.name} (${isLive(each) ? "now" : when(each, "short")})`]);
  fill($("#meeting"), [["", "Everything, live"], ...options], view.meeting ?? "");
  $("#meeting").onchange = ({ target }) => go(room, target.value);
  $("#title").hidden = !viewed;
  write($("#title b"), viewed?.name ?? "");
  write($("#title span"), viewed ? when(viewed, "long") : "");

  offer("#start-meeting", !open, () =>
    ask("Name the meeting", "Start", (name, record) => send("meetings", "POST", { name: checkedName(name), record }), {
      value: "Meeting",
      option: "Record its sound, to be played back. Every page of the room shows that.",
      checked: state.record,
    }),
  );
  offer("#end-meeting", open, () => send(`meetings/${open.id}/end`, "POST"));
  offer("#rename-meeting", viewed, () =>
    ask("Rename the meeting", "Rename", (name) => own("", "PATCH", { name: checkedName(name) }), {
      value: viewed.name,
    }),
  );
  offer("#delete-meeting", viewed, () => {
    const what = viewed.audio_s ? "its transcript and its recording" : "its transcript";
    return ask(`Delete ${viewed.name}, with ${what}, for good?`, "Delete", () => own("", "DELETE"));
  });
  const free = viewed && !underWay(viewed.task),
    recorded = viewed?.audio_s !== undefined;
  offer("#open-span", true, () => deleteSpan(room));
  offer("#open-replace", viewed, () => onReplace(viewed.id));
  offer("#transcribe-again", free && recorded && viewed.ended, () => begin("/transcribe"));
  offer("#draft-summary", free && state.summaries, () => begin("/summary"));
  offer("#delete-recording", free && recorded, () =>
    ask(`Delete the recording of ${viewed.name} for good? Its transcript stays.`, "Delete", () =>
      own("/audio", "DELETE"),
    ),
  );
  $("#download div").onclick = reported(
    ({ target }) => target.matches("button") && download(room, view.meeting, target.value),
  );
}
