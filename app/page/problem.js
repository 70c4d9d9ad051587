// Shows why a call was refused or a job failed. Each faulty field is also marked in the form.

import { byId, element, fill } from "./dom.js";

export function askForKey() {
  byId("key-row").hidden = false;
  byId("key").focus();
}

export function showProblem(problem, editor) {
  const errors = problem?.errors ?? [];
  const item = ({ field, message }) =>
    element("li", {}, element("button", { class: "link", onclick: () => editor.goTo(field) }, field), `: ${message}`);
  const detail = problem?.status === 401 ? "This service needs an API key. Enter a valid one above." : problem?.detail;
  byId("problem").hidden = !problem;
  fill(
    byId("problem"),
    problem && [
      element("strong", {}, problem.title),
      errors.length ? element("ul", {}, errors.map(item)) : ` ${detail}`,
    ],
  );
  if (problem) byId("problem").scrollIntoView({ block: "nearest" });
  editor?.refuse(errors);
  if (problem?.status === 401) askForKey();
}
