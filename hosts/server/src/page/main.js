// Keeps the page in step with the server, and its address in step with the search.

import { byId, counted, element, get, size } from "./dom.js";
import { draw } from "./lifecycle.js";
import { search } from "./results.js";

const [indexes, query, sort] = ["index", "query", "sort"].map(byId);
const NEWEST = "_received:desc";
let state, shown, timer;

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const page = Math.max(1, parseInt(given.get("page")) || 1);
  state = { index: given.get("index") ?? "", query: given.get("query") ?? "", sort: given.get("sort") ?? "", page };
  query.value = state.query;
  shown = null;
}

// Without a query nothing scores, so the newest come first.
function find() {
  const hasTimes = [...sort.options].some((option) => option.value === NEWEST);
  history.replaceState(null, "", `#${new URLSearchParams(state)}`);
  search({ ...state, sort: state.sort || (hasTimes && !state.query.trim() ? NEWEST : "") });
}

function change(changes) {
  state = { ...state, page: 1, ...changes };
  find();
}

// A list that is rebuilt closes, so it is left alone while it is right. Gives its value.
function offer(select, choices, wanted) {
  if (JSON.stringify([...select.options].map(({ value, text }) => [value, text])) !== JSON.stringify(choices)) {
    select.replaceChildren(...choices.map(([value, text]) => element("option", { value }, text)));
  }
  const value = choices.some(([other]) => other === wanted) ? wanted : (choices[0]?.[0] ?? "");
  if (select.value !== value) select.value = value;
  return value;
}

function orders(fields) {
  const sortable = Object.keys(fields).filter((name) => fields[name].some((type) => type !== "text"));
  const both = (name) =>
    name === "_received"
      ? [[NEWEST, "Newest first"], ["_received:asc", "Oldest first"]]
      : [[`${name}:desc`, `${name} ↓`], [`${name}:asc`, `${name} ↑`]];
  return [["", "Best first"], ...sortable.slice(0, 100).flatMap(both)];
}

async function refresh() {
  const names = (await get("indexes")).indexes.map(({ name }) => [name, name]);
  state.index = offer(indexes, names, state.index);
  byId("login").hidden = true;
  byId("welcome").hidden = names.length > 0;
  document.querySelector("main").hidden = indexes.hidden = names.length === 0;
  if (!names.length) return (byId("summary").textContent = "");

  const index = await get(`indexes/${state.index}`);
  if (index.name !== state.index) return;
  state.sort = offer(sort, orders(index.fields), state.sort);
  byId("summary").textContent = `${counted(index.documents, "document")}, ${size(index.bytes)}`;
  draw(index);
  // Hits that someone may be reading stay, but an empty list fills as documents come.
  const version = `${index.name} ${byId("hits").hasChildNodes() ? "" : index.batches}`;
  if (!shown?.startsWith(version)) find();
  shown = version;
  if (index.activity.failure) throw new Error(index.activity.failure);
}

async function poll() {
  let trouble = "";
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    trouble = error instanceof TypeError ? "The server does not answer." : error.message;
    if (error.status === 401) {
      byId("login").hidden = false;
      trouble = sessionStorage.getItem("token") ? "That is not the token." : "";
    }
  }
  Object.assign(byId("trouble"), { textContent: trouble, hidden: !trouble });
  clearTimeout(timer);
  if (byId("login").hidden) timer = setTimeout(poll, 1000);
}

function onSubmit(id, act) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

onSubmit("search", () => change({}));
onSubmit("login", () => {
  sessionStorage.setItem("token", byId("token").value.trim().replace(/[^!-~]/g, "?"));
  poll();
});
query.addEventListener("input", () => change({ query: query.value }));
sort.addEventListener("change", () => change({ sort: sort.value }));
indexes.addEventListener("change", () => {
  state = { ...state, index: indexes.value, page: 1 };
  poll();
});
byId("previous").addEventListener("click", () => change({ page: state.page - 1 }));
byId("next").addEventListener("click", () => change({ page: state.page + 1 }));
addEventListener("hashchange", readAddress);
byId("example").textContent = `curl ${new URL("indexes/notes/documents", location)} -d '{"body": "Glacial till, turned to stone"}'`;
readAddress();
poll();
