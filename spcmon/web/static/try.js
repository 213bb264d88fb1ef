// Sends the chosen file with each question, and shows the answer. All that comes from the file is set as text.
"use strict";

const byId = (id) => document.getElementById(id);
const form = byId("trial");
const LARGEST = Number(form.dataset.largest);
const MOST_UNSEARCHED = 8;
// With a page among them, a lapsed sign-in gets a redirect, and not the browser's own box for a password.
const ACCEPTED = { Accept: "application/json, text/html" };

let chosen = null; // the file's name and content
let isListed = false; // whether all its series are known
let asking = null; // ends the request under way

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Q-DAS may keep the description in a .dfd file and the readings in a .dfx, which are read as one.
function fileOf(files) {
  const [dfd, dfx] = [/\.dfd$/i, /\.dfx$/i].map((ending) => files.find((file) => ending.test(file.name)));
  if (dfd && dfx && files.length === 2) return { name: dfd.name, content: new Blob([dfd, "\n", dfx]) };
  if (files.length > 1) throw new Error("Choose one file at a time.");
  if (dfd || dfx) throw new Error("This is half of a Q-DAS export. Choose its .dfd and .dfx files together.");
  return { name: files[0].name, content: files[0] };
}

function take(files) {
  if (!files.length) return;
  asking?.abort();
  chosen = null;
  // What was settled for one file would misread the next.
  for (const field of form.querySelectorAll("[name]:not([name=study])")) {
    if (field.type === "checkbox") field.checked = false;
    else if (field.options) field.selectedIndex = 0;
    else field.value = "";
  }
  for (const id of ["unasked", "reading", "asking", "account", "made", "working"]) byId(id).hidden = true;
  for (const part of form.querySelectorAll("details")) part.open = false;
  try {
    const file = fileOf(Array.from(files));
    if (file.content.size > LARGEST) {
      const size = (Math.ceil(file.content.size / 1e5) / 10).toLocaleString("en");
      throw new Error(
        `The file has ${size} MB, and the limit is ${LARGEST / 1e6} MB. Zip it, export less, or use the command line.`,
      );
    }
    chosen = file;
  } catch (error) {
    return refuse({ error: error.message });
  }
  look();
}

async function ask(study, part, doing) {
  asking?.abort();
  const own = (asking = new AbortController());
  const given = {};
  for (const field of part.querySelectorAll("[name]:not([name=study])")) {
    const counts = !field.closest("[data-field]").hidden && (field.type !== "checkbox" || field.checked);
    if (counts && field.value) (given[field.name] ??= []).push(field.value);
  }
  refuse({});
  byId("working").replaceChildren(`${doing} ${chosen.name}…`, document.createElement("progress"));
  byId("working").hidden = false;
  const body = new Blob([JSON.stringify({ name: chosen.name, study, given }), "\n", chosen.content]);
  const answer = await send(body, own.signal);
  if (own.signal.aborted) return null;
  byId("working").hidden = true;
  account(answer);
  return answer;
}

async function send(body, signal) {
  const address = `${document.querySelector("main").dataset.prefix}/try`;
  let response;
  try {
    response = await fetch(address, { method: "POST", body, signal, redirect: "manual", headers: ACCEPTED });
  } catch {
    return { error: "The file could not be sent. If it has changed, choose it again; otherwise spcmon does not answer." };
  }
  if (response.type === "opaqueredirect") return { error: "You are no longer signed in. Reload the page." };
  try {
    const answer = await response.json();
    return answer.detail ? { error: answer.detail } : answer;
  } catch {
    const cause = response.status === 413 ? "refused a file of this size" : `gave up (status ${response.status})`;
    return { error: `The proxy in front of spcmon ${cause}. Export less, or have its limits raised.` };
  }
}

async function look() {
  byId("made").hidden = true;
  const answer = await ask("look", byId("reading"), "Reading");
  if (!answer) return;
  if (answer.columns) {
    isListed = Boolean(answer.series);
    offer(answer);
    showFields();
  }
  byId("reading").hidden = false;
  if (answer.columns) byId("asking").hidden = !answer.columns.length;
  refuse(answer);
}

async function makeReport() {
  byId("made").hidden = true;
  byId("made").classList.remove("outdated");
  const pending = ask(form.elements.study.value, form, "Working on");
  byId("working").scrollIntoView({ block: "nearest" });
  const answer = await pending;
  if (!answer) return;
  refuse(answer);
  if (!answer.report) return;
  const frame = Object.assign(document.createElement("iframe"), { title: "Report", srcdoc: answer.report });
  frame.addEventListener("load", () => {
    const page = frame.contentDocument.documentElement;
    new ResizeObserver(() => (frame.style.height = `${page.offsetHeight + 2}px`)).observe(page);
    byId("answer").scrollIntoView({ block: "start" });
  });
  byId("sheet").replaceChildren(frame);
  byId("command").textContent = answer.command;
  URL.revokeObjectURL(byId("download").href);
  byId("download").href = URL.createObjectURL(new Blob([answer.report], { type: "text/html" }));
  byId("download").download = `${chosen.name.replace(/\.[^.]*$/, "")}-report.html`;
  byId("made").hidden = false;
}

function refuse({ error, fields = [] }) {
  byId("refusal").textContent = error ?? "";
  byId("refusal").hidden = !error;
  for (const field of form.querySelectorAll("[data-field]")) {
    const isWanted = fields.includes(field.dataset.field);
    field.classList.toggle("wanted", isWanted);
    if (isWanted) field.closest("details")?.setAttribute("open", "");
  }
  if (error) byId("refusal").scrollIntoView({ block: "nearest" });
}

function account({ read_as: decisions, notes }) {
  byId("account").hidden = !decisions;
  if (!decisions) return;
  byId("file-name").textContent = chosen.name;
  const rows = decisions.map(([subject, decision]) => {
    const row = document.createElement("tr");
    row.append(element("th", subject), element("td", decision, "name"));
    return row;
  });
  document.querySelector("#account tbody").replaceChildren(...rows);
  byId("notes").replaceChildren(...notes.map((note) => element("p", note, "notice")));
}

// If the file as a whole cannot be read, one of its columns still may be.
function offer({ columns, labels = [], series = columns.map((name) => ({ name })) }) {
  const lists = { columns, labels: [...new Set([...labels, ...columns])] };
  for (const select of form.querySelectorAll("select[data-of]:not([data-of=''])")) {
    const kept = select.value;
    const options = lists[select.dataset.of].map((name) => new Option(name, name, false, name === kept));
    select.replaceChildren(select.options[0], ...options);
  }
  const names = new Set([...lists.labels, ...series.slice(0, 1000).map(({ name }) => name)]);
  byId("names").replaceChildren(...Array.from(names, (name) => new Option(name, name)));
  for (const picks of form.querySelectorAll(".picks")) {
    fill(picks, picks.dataset.of === "series" ? series : ["none", ...columns].map((name) => ({ name })));
  }
  if (series.length === 1) form.querySelector("[name=value]").checked = true;
}

function fill(picks, items) {
  const kept = new Set(Array.from(picks.querySelectorAll(":checked"), (box) => box.value));
  const rows = document.createDocumentFragment();
  for (const { name, unit, readings } of items) {
    const box = { type: "checkbox", name: picks.dataset.field, value: name, checked: kept.has(name) };
    const shown = unit && !name.includes(unit) ? `${name} (${unit})` : name;
    const row = rows.appendChild(document.createElement("label"));
    row.append(Object.assign(document.createElement("input"), box), element("span", shown, "name"));
    if (readings) row.append(element("span", `${readings.toLocaleString("en")} reading${readings > 1 ? "s" : ""}`, "quiet"));
  }
  picks.querySelector(".list").replaceChildren(rows);
  picks.querySelector("[type=search]").value = "";
  picks.querySelector(".tools").hidden = items.length <= MOST_UNSEARCHED && picks.dataset.field !== "together";
}

function showFields() {
  const [study, chart] = [form.elements.study.value, form.elements.type.value];
  for (const field of byId("asking").querySelectorAll("[data-field]")) {
    const { studies, charts } = field.dataset;
    const suitsChart = study !== "chart" || !charts || charts.split(" ").includes(chart);
    field.hidden = !studies.split(" ").includes(study) || !suitsChart;
  }
  byId("unlisted").hidden ||= isListed;
}

for (const picks of form.querySelectorAll(".picks")) {
  picks.querySelector("[type=search]").addEventListener("input", ({ target }) => {
    // What is ticked stays in sight, since it counts.
    for (const box of picks.querySelectorAll(".list input")) {
      box.parentNode.hidden = !box.checked && !box.value.toLowerCase().includes(target.value.toLowerCase());
    }
  });
  for (const button of picks.querySelectorAll("[data-tick]")) {
    button.addEventListener("click", () => {
      for (const box of picks.querySelectorAll("label:not([hidden]) input")) box.checked = button.dataset.tick === "all";
      picks.dispatchEvent(new Event("change", { bubbles: true }));
    });
  }
}

form.addEventListener("change", ({ target }) => {
  if (target.type === "search") return;
  if (target.type === "file") return take(target.files);
  byId("made").classList.add("outdated");
  const ends = Array.from(target.closest(".ends")?.elements ?? [], (end) => end.value);
  const isHalfFilled = ends.filter(Boolean).length === 1;
  if (byId("reading").contains(target) && !isHalfFilled) return look();
  showFields();
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  // Enter in a field about the reading has just asked for another look.
  if (chosen && !byId("reading").contains(document.activeElement)) makeReport();
});
byId("print").addEventListener("click", () => document.querySelector("iframe").contentWindow.print());

// The whole page takes the drop, or a near miss would have the browser open the file.
for (const kind of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(kind, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    byId("drop").classList.toggle("over", kind === "dragover");
    if (kind !== "drop") return;
    byId("file").files = event.dataTransfer.files;
    take(byId("file").files);
  });
}

showFields();
take(byId("file").files);
