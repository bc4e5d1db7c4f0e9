// Light or dark, as the reader last chose, or else as their system has it.

import { $ } from "./dom.js";

export function bindTheme(onChange) {
  const { dataset } = document.documentElement;
  dataset.theme = localStorage.getItem("micpick-theme") ?? "";
  $("#theme").onclick = () => {
    const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    dataset.theme = dark ? "light" : "dark";
    localStorage.setItem("micpick-theme", dataset.theme);
    onChange();
  };
}
