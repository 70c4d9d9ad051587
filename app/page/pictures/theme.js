// What all charts share. Their colours are the style sheet's, so they follow light and dark.

import { plain } from "../answer/numbers.js";
import { color } from "../vendor/echarts/echarts.esm.min.js";

const style = getComputedStyle(document.documentElement);

export const colour = (name) => style.getPropertyValue(`--${name}`).trim();
export const ramp = () => colour("ramp").split(/\s+/);
export const along = (share) => color.lerp(share, ramp());
export const faintText = () => ({ color: colour("faint"), fontSize: 11 });

export function onThemeChange(listener) {
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", listener);
}

export const PLOT = { left: 2, right: 12, top: 4, bottom: 2, outerBoundsMode: "same", outerBoundsContain: "all" };

// A datum's `tip` is its tooltip, which is drawn as text and never as HTML.
export function baseOption() {
  return {
    animation: false,
    textStyle: { fontFamily: style.fontFamily },
    grid: PLOT,
    tooltip: {
      renderMode: "richText",
      confine: true,
      backgroundColor: colour("card"),
      borderColor: colour("line"),
      textStyle: { color: colour("ink"), fontSize: 12 },
      formatter: ({ data }) => data?.tip ?? "",
    },
  };
}

// An axis with ends of its own has no labels at them, since they are not round numbers.
function axis(type, { label, labelled = true, ...settings }) {
  const formatter = label ?? (type === "value" ? (value) => plain(value, 10) : null);
  const ends = "max" in settings && { showMinLabel: false, showMaxLabel: false };
  return {
    type,
    scale: true,
    nameTextStyle: { ...faintText(), align: settings.nameLocation ? "center" : "left" },
    axisLabel: { ...faintText(), ...ends, show: labelled, hideOverlap: true, formatter },
    axisLine: { show: type === "category", onZero: false, lineStyle: { color: colour("edge") } },
    axisTick: { show: false },
    splitLine: { show: type === "value", lineStyle: { color: colour("line") } },
    ...settings,
  };
}

// With `data`, an axis is one of categories.
const typeOf = (settings) => (settings.data ? "category" : "value");
export const across = (name, settings = {}) =>
  axis(typeOf(settings), { name, nameLocation: "middle", nameGap: 24, ...settings });
export const up = (name, settings = {}) => axis(typeOf(settings), { name, nameGap: 10, ...settings });
