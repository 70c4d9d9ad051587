// Every picture, in the order shown. Each appears when the answer has something for it.

import { byId } from "../dom.js";
import { bounds } from "./bounds.js";
import { convergence } from "./convergence.js";
import { Figure } from "./figure.js";
import { cash, endings } from "./flows.js";
import { smiles } from "./smiles.js";
import { surface } from "./surface.js";
import { vega } from "./vega.js";

const figures = [bounds, convergence, vega, endings, cash, smiles, surface].map((picture) => new Figure(picture));
byId("pictures").append(...figures.map((figure) => figure.node));

// `answer` is {request, result, fit, series}.
export function showPictures(answer) {
  for (const figure of figures) figure.show(answer);
}
