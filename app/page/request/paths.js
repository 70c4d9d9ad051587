// A path is the keys and indices that lead to a value in a request.

import { isObject, isScalar } from "./json.js";

// As the API names it in a refusal: model.assets[0].spot.
export function nameOf(path) {
  return path.map((step, i) => (typeof step === "number" ? `[${step}]` : i ? `.${step}` : step)).join("");
}

export const isWithin = (name, owner) => name.startsWith(owner) && /^($|[.[])/.test(name.slice(owner.length));

// Null means absent, as it does to the API.
export function valueAt(root, path) {
  const inside = (value, step) => (!isScalar(value) && Object.hasOwn(value, step) ? value[step] : undefined);
  return path.reduce(inside, root) ?? undefined;
}

// A copy with one value replaced. Undefined takes a field out, and leaves null in a list.
export function withValue(root, [step, ...rest], value) {
  if (step === undefined) return value;
  const part = withValue(valueAt(root, [step]), rest, value);
  if (typeof step === "number") return Object.assign([...(root ?? [])], { [step]: part ?? null });
  const copy = { ...(isObject(root) && root), [step]: part };
  if (part === undefined) delete copy[step];
  return copy;
}
