// A request as a link. Its text is compressed into the fragment, which a browser sends to no server.

import { byId } from "../dom.js";

const PREFIX = "#request=";
const MOST_CHARACTERS = 4 * 1024 * 1024; // The service takes no longer a body.
const SAFE_LENGTH = 8000;

export async function linkTo(text) {
  const packed = new Blob([text]).stream().pipeThrough(new CompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(packed).arrayBuffer());
  const code = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  return new URL(PREFIX + code.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", ""), location).href;
}

// Null if the fragment holds no request. Throws if it is damaged, which the checksum shows.
export async function textOfLink(fragment, examples) {
  const example = Object.keys(examples).find((name) => fragment === `#example=${name}`);
  if (example) return examples[example];
  if (!fragment.startsWith(PREFIX)) return null;
  const code = atob(fragment.slice(PREFIX.length).replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = new Blob([Uint8Array.from(code, (letter) => letter.charCodeAt(0))]).stream();
  const reader = bytes.pipeThrough(new DecompressionStream("deflate")).pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    text += piece.value;
    if (text.length > MOST_CHARACTERS) throw new RangeError("The request is too long.");
  }
  return text;
}

export async function showLink(link) {
  byId("link-row").hidden = !link;
  if (!link) return;
  byId("link").value = link;
  byId("link").focus();
  byId("link").select();
  // There is no clipboard on plain HTTP, except on the machine itself.
  const copied = await navigator.clipboard?.writeText(link).then(
    () => true,
    () => false,
  );
  const caution = link.length > SAFE_LENGTH ? " (long: mail may cut it)" : "";
  byId("link-note").textContent = (copied ? "Link copied" : "Copy this link") + caution;
}
