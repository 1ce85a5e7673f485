// Searches, and shows one page of hits.

import { byId, counted, element, get } from "./dom.js";

const PAGE = 10;
const REACH = 10000;
const ENTITIES = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&#39;": "'" };
let running = new AbortController();

// Every second piece of a snippet is marked.
function pieces(html) {
  return html.split(/<\/?mark>/).map((piece, number) => {
    const text = piece.replace(/&[#\w]+;/g, (entity) => ENTITIES[entity]);
    return number % 2 ? element("mark", {}, text) : text;
  });
}

function hit({ key, score, received, snippet, document }) {
  const facts = [String(key), score > 0 && `score ${score.toFixed(2)}`, received && new Date(received).toLocaleString()];
  const fields = element("dl", {});
  const details = element("details", {}, element("summary", {}, facts.filter(Boolean).join(" · ")), fields);
  const show = ([name, value]) => [element("dt", {}, name), element("dd", { dir: "auto" }, [value].flat().join("\n"))];
  details.addEventListener("toggle", () => fields.replaceChildren(...Object.entries(document).flatMap(show)));
  return element("li", {}, element("p", { dir: "auto" }, ...pieces(snippet?.html ?? "")), details);
}

// While a word is being typed, it stands for all that start so.
function asTyped(query) {
  const isInWord = /(^|[\s(])[\p{L}\p{N}]{2,}$/u.test(query) && !/(^|\s)(AND|OR|NOT)$/.test(query);
  return isInWord && query.split('"').length % 2 ? `${query}*` : query.trim() || "*";
}

export async function search({ index, query, sort, page }) {
  running.abort();
  const { signal } = (running = new AbortController());
  const ask = (more) => get(`indexes/${index}/search?${new URLSearchParams({ q: asTyped(query), ...more })}`, signal);
  const found = byId("found");
  try {
    const [{ hits, micros }, { count }] = await Promise.all([
      ask({ k: PAGE, offset: (page - 1) * PAGE, documents: true, ...(sort && { sort }) }),
      ask({ count: true }),
    ]);
    const pages = Math.ceil(Math.min(count, REACH) / PAGE);
    found.textContent = `${counted(count, "match", "matches")} in ${(micros / 1000).toFixed(micros < 1000 ? 2 : 0)} ms`;
    found.className = "";
    byId("hits").replaceChildren(...hits.map(hit));
    byId("page").textContent = `Page ${page} of ${pages.toLocaleString("en")}`;
    byId("pages").hidden = pages < 2 && page < 2;
    byId("previous").disabled = page < 2;
    byId("next").disabled = page >= pages;
  } catch (error) {
    if (signal.aborted) return;
    found.textContent = error.message;
    found.className = "failed";
    byId("hits").replaceChildren();
    byId("pages").hidden = true;
  }
}
