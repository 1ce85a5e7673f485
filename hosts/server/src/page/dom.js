// What the page's parts share. Nothing from the server is ever parsed as HTML.

export const byId = (id) => document.getElementById(id);

// Children that are strings become text.
export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function counted(number, noun, plural = `${noun}s`) {
  return `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
}

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

// Keys and numbers have 64 bits, of which JavaScript would keep 53.
const exactly = (_, value, context) =>
  Number.isInteger(value) && !Number.isSafeInteger(value) && context ? context.source : value;

export async function get(path, signal) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token") ?? ""}` };
  const response = await fetch(path, { headers, signal });
  const answer = JSON.parse(await response.text(), exactly);
  if (!response.ok) throw Object.assign(new Error(answer.error.reason), { status: response.status });
  return answer;
}
