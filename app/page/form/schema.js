// Reads the OpenAPI schema as shapes. A shape lists the forms that a field can take, and each form has a kind:
//   text (a number or a string), word (one fixed value), choice, flag, list, map or object.

import { spaced } from "../dom.js";
import { isObject, isScalar } from "../request/json.js";

const FORMULA_LENGTH = 1000; // Text that may be longer than this is a formula or a script.

export class Schema {
  #document;
  #shapes = new Map();

  constructor(document) {
    this.#document = document;
    const body = document.paths["/price"].post.requestBody.content["application/json"];
    [this.request] = this.#shape(body.schema).forms;
  }

  #shape(node) {
    if (!this.#shapes.has(node)) {
      const leaves = this.#leaves(node).filter((leaf) => leaf.type !== "null");
      const texts = leaves.filter(isText);
      const forms = leaves.flatMap((leaf) => (!isText(leaf) ? this.#form(leaf) : leaf === texts[0] ? text(texts) : []));
      const description = node.description ?? (node.$ref && this.#target(node).description) ?? texts[0]?.description;
      this.#shapes.set(node, { forms, description, default: node.default ?? undefined });
    }
    return this.#shapes.get(node);
  }

  #target({ $ref }) {
    return $ref
      .split("/")
      .slice(1)
      .reduce((node, step) => node[step], this.#document);
  }

  #leaves(node) {
    if (node.$ref) return this.#leaves(this.#target(node));
    const branches = node.if ? [node.then, node.else] : (node.anyOf ?? node.oneOf);
    if (!branches) return [node];
    return branches
      .flatMap((branch) => this.#leaves(branch))
      .map((leaf) => ({ description: node.description, ...leaf }));
  }

  #form(leaf) {
    const words = "const" in leaf ? [leaf.const] : leaf.enum;
    if (words?.length === 1) return { kind: "word", title: spaced(words[0]), word: words[0] };
    if (words) return { kind: "choice", title: "word", options: words };
    if (leaf.type === "boolean") return { kind: "flag", title: "yes or no" };
    if (leaf.type === "array") return { kind: "list", title: "list", item: this.#shape(leaf.items) };
    if (!leaf.properties) return { kind: "map", title: "names", item: this.#shape(leaf.additionalProperties) };
    const fields = new Map(Object.entries(leaf.properties).map(([name, node]) => [name, this.#shape(node)]));
    // Fields that have one possible value, such as a model's type, tell the forms of a union apart.
    const tags = {};
    for (const [name, { forms }] of fields) {
      if (forms.length === 1 && forms[0].kind === "word" && leaf.required?.includes(name)) tags[name] = forms[0].word;
    }
    const tag = Object.values(tags).find((word) => typeof word === "string");
    const title = tag ? spaced(tag) : (leaf.title ?? "object").replace(/(?<=[a-z])(?=[A-Z])/g, " ").toLowerCase();
    return {
      kind: "object",
      title,
      description: leaf.description?.replaceAll("`", ""),
      fields,
      tags,
      required: leaf.required ?? [],
    };
  }
}

const isText = (leaf) => ["number", "integer", "string"].includes(leaf.type) && !leaf.enum && !("const" in leaf);

function text(leaves) {
  const number = leaves.find((leaf) => leaf.type !== "string");
  const longest = Math.max(0, ...leaves.map((leaf) => leaf.maxLength ?? 0));
  const formula = longest > FORMULA_LENGTH;
  const title = !number ? "text" : formula ? "number or formula" : "number";
  return { kind: "text", title, number, formula, long: formula || (!number && longest > 0) };
}

export const only = (shape, kind) => (shape.forms.length === 1 && shape.forms[0].kind === kind ? shape.forms[0] : null);
export const isRow = (form) => form.kind === "list" && Boolean(only(form.item, "text"));
export const isMatrix = (form) => form.kind === "list" && form.item.forms.length === 1 && isRow(form.item.forms[0]);
export const isSameWord = (a, b) => String(a).trim().toLowerCase() === String(b).toLowerCase();

// Whether the form's controls can show the value. Whether it is valid is for the service to say.
export function canShow(form, value) {
  if (form.kind === "word") return isScalar(value) && isSameWord(value, form.word);
  if (form.kind === "flag") return typeof value === "boolean";
  if (form.kind === "text" || form.kind === "choice") return ["number", "string"].includes(typeof value);
  if (form.kind === "map") return isObject(value);
  if (form.kind === "object") {
    return isObject(value) && Object.entries(form.tags).every(([name, word]) => isSameWord(value[name], word));
  }
  if (!Array.isArray(value)) return false;
  if (isMatrix(form)) return value.every((row) => Array.isArray(row) && row.every(isScalar));
  return isRow(form) || only(form.item, "choice") ? value.every(isScalar) : true;
}

export const strangers = (form, value) => Object.keys(value ?? {}).filter((name) => !form.fields.has(name));

// The unknown fields of an object, and of the first entry of each of its lists. Those tell a chain from a quote list.
function unknownFields(form, value) {
  const inLists = [...form.fields].flatMap(([name, shape]) => {
    const [list, first] = [only(shape, "list"), value[name]?.[0]];
    const record = list && only(list.item, "object");
    return record && isObject(first) ? strangers(record, first) : [];
  });
  return strangers(form, value).length + inLists.length;
}

// Of the forms that can show a value, the one that knows most of its fields. A tag or a fixed word decides at once.
export function formOf(shape, value) {
  const isMarked = (form) => form.kind === "word" || Object.keys(form.tags ?? {}).length > 0;
  const misfit = (form) => (isMarked(form) ? -1 : form.fields ? unknownFields(form, value) : 0);
  return shape.forms.filter((form) => canShow(form, value)).sort((a, b) => misfit(a) - misfit(b))[0];
}
