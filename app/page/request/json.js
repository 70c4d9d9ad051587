// Between JSON text and values, with no digit lost.

const WIDTH = 72;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
export const isScalar = (value) => typeof value !== "object" || value === null;

// A seed can be too long for a JavaScript number. It stays text, which the API reads as the same number.
export function isBeyondNumbers(numeral) {
  return /^-?\d+$/.test(numeral) ? !Number.isSafeInteger(Number(numeral)) : Math.abs(Number(numeral)) === Infinity;
}

export function parse(text) {
  return JSON.parse(text.replace(STRING_OR_NUMBER, (token) => (isBeyondNumbers(token) ? `"${token}"` : token)));
}

// {value}, or {fault} for text that is not a JSON object.
export function readRequest(text) {
  try {
    const value = parse(text.replace(/^\ufeff/, ""));
    return isObject(value) ? { value } : { fault: "a request is an object, in { }" };
  } catch (error) {
    return { fault: error.message };
  }
}

// What is short, or a plain list, takes one line.
export function layOut(value, indent = "") {
  if (isScalar(value)) return JSON.stringify(value ?? null);
  const inner = `${indent}  `;
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const parts = Array.isArray(value)
    ? value.map((item) => layOut(item, inner))
    : Object.entries(value)
        .filter(([, field]) => field !== undefined)
        .map(([name, field]) => `${JSON.stringify(name)}: ${layOut(field, inner)}`);
  const line = open + parts.join(", ") + close;
  const plain = Array.isArray(value) && value.every(isScalar);
  if (plain || (indent && line.length <= WIDTH && !line.includes("\n"))) return line;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}
