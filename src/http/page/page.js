// Reads /metrics once a second, as Prometheus would, and keeps the history in the browser.
"use strict";

const POLL_MS = 1000;
const USAGE_POLL_MS = 5000;
const TIMEOUT_MS = 5000;
const SPANS_S = [30, 60, 120, 300]; // the time axis grows through these

// ---- Numbers. A figure that is unknown is NaN, and shows as a dash or a gap. ----

function scaled(value, step, units) {
  if (!Number.isFinite(value)) return "–";
  let unit = 0;
  for (; value >= step - 0.5 && unit < units.length - 1; unit++) value /= step;
  return (value >= 100 ? Math.round(value) : Number(value.toPrecision(3))) + units[unit];
}

const count = (value) => scaled(value, 1000, ["", "k", "M", "G", "T"]);
const bytes = (value) => scaled(value, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
const duration = (seconds) => scaled(seconds * 1e9, 1000, [" ns", " µs", " ms", " s"]);
const percent = (share) => (Number.isFinite(share) ? `${Number((share * 100).toFixed(1))}%` : "–");

function age(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const parts = units.map(([size, name], i) =>
    `${Math.floor((i ? seconds % units[i - 1][0] : seconds) / size)} ${name}`);
  return parts.slice(units.findIndex(([size]) => seconds >= size)).slice(0, 2).join(" ");
}

// The top of an axis whose half is a round number too.
const decimalTop = (most) => {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [1, 2, 3, 4, 6, 8, 10].find((factor) => factor * power >= most * (1 - 1e-9));
};
const binaryTop = (most) => {
  const power = 2 ** Math.ceil(Math.log2(most));
  return most <= power * 0.75 ? power * 0.75 : power;
};

// ---- Scrapes ----

function parseMetrics(text) {
  const samples = [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map((match) => ({
    name: match[1],
    labels: Object.fromEntries([...(match[2] ?? "").matchAll(/(\w+)="(.*?)"/g)].map((m) => m.slice(1))),
    value: Number(match[3]),
  }));
  const all = (name) => samples.filter((sample) => sample.name === name);
  const sum = (name, wanted = () => true) => {
    const found = all(name).filter((sample) => wanted(sample.labels));
    return found.length ? found.reduce((total, sample) => total + sample.value, 0) : NaN;
  };
  return { at: performance.now() / 1000, all, sum };
}

// Interpolates within a bucket, as Prometheus's histogram_quantile does.
function quantile(share, buckets) {
  const rank = share * buckets.at(-1).rate;
  if (!(rank > 0)) return NaN;
  const index = buckets.findIndex((bucket) => bucket.rate >= rank);
  const [low, high] = [buckets[index - 1] ?? { bound: 0, rate: 0 }, buckets[index]];
  if (index === buckets.length - 1) return low.bound;
  return low.bound + ((high.bound - low.bound) * (rank - low.rate)) / (high.rate - low.rate);
}

// What the page shows of the time between two scrapes. `before` is null after a gap.
function measure(before, now) {
  const rate = (name, wanted) => {
    const growth = before ? now.sum(name, wanted) - before.sum(name, wanted) : NaN;
    return growth >= 0 ? growth / (now.at - before.at) : NaN;
  };
  const commands = (wanted) => rate("memcached_commands_total", wanted);
  const gets = commands(({ command }) => command === "get");
  const bucket = "larder_engine_latency_seconds_bucket";
  const buckets = now.all(bucket).map(({ labels }) =>
    ({ bound: Number(labels.le), rate: rate(bucket, ({ le }) => le === labels.le) }));
  const itemBytes = now.sum("memcached_current_bytes");
  const capacity = now.sum("larder_engine_capacity_bytes");
  // A whole disk would dwarf the other lines.
  const isSetLimit = now.sum("larder_disk_max_size_bytes") !== 0;
  return {
    at: now.at,
    gets,
    requests: commands(),
    writes: commands(({ command }) => command !== "get"),
    errors: rate("larder_engine_errors_total"),
    hitRatio: commands(({ command, status }) => command === "get" && status === "hit") / gets,
    itemBytes,
    full: itemBytes / capacity,
    resident: now.sum("process_resident_memory_bytes"),
    limit: isSetLimit ? capacity : NaN,
    evicted: rate("memcached_items_evicted_total"),
    expired: rate("memcached_items_reclaimed_total"),
    tierHits: rate("larder_tier_hits_total"),
    tierMisses: rate("larder_tier_misses_total"),
    tierFills: rate("larder_tier_fills_total"),
    tierInvalidations: rate("larder_tier_invalidations_total"),
    logical: now.sum("larder_compression_logical_bytes"),
    stored: now.sum("larder_compression_stored_bytes"),
    compressionCpu: rate("larder_compression_cpu_seconds_total"),
    median: quantile(0.5, buckets),
    tail: quantile(0.99, buckets),
    received: rate("memcached_read_bytes_total"),
    sent: rate("memcached_written_bytes_total"),
    cpu: rate("memcached_process_user_cpu_seconds_total") +
         rate("memcached_process_system_cpu_seconds_total"),
  };
}

// ---- Drawing. Whatever comes from the server is set as text, never as markup. ----

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function swatch(colour) {
  const node = element("i");
  node.className = `series-${colour}`;
  return node;
}

const points = [];
let itemsHeld = NaN;

class Chart {
  constructor(id, title, unit, { headline, series, format, top = decimalTop, least }) {
    Object.assign(this, { headline, series: Object.entries(series), format, top, least });
    this.card = document.querySelector("#chart").content.firstElementChild.cloneNode(true);
    this.card.id = id;
    this.card.querySelector("h2").append(title, element("small", unit));
    this.svg = this.card.querySelector("svg");
    this.svg.setAttribute("aria-label", `${title}, ${unit}`);
    this.svg.onpointermove = (event) => this.pointAt(event.offsetX);
    this.svg.onpointerleave = () => this.pointAt(null);
    this.pointer = null;
    document.querySelector("#keys").before(this.card);
  }

  pointAt(x) {
    this.pointer = x;
    this.draw();
  }

  draw() {
    if (!points.length) return;
    const { width, height } = this.svg.getBoundingClientRect();
    const [left, right, upper, lower] = [58, width - 2, 8, height - 20];
    const end = points.at(-1).at;
    const span = SPANS_S.find((seconds) => seconds >= end - points[0].at);
    const values = points.flatMap((point) => this.series.map(([field]) => point[field]));
    const top = this.top(Math.max(this.least, ...values.filter(Number.isFinite)));
    const x = (point) => right - ((end - point.at) / span) * (right - left);
    const y = (value) => lower - (value / top) * (lower - upper);

    const shapes = [0, top / 2, top].flatMap((value) => [
      shape("path", { class: "grid", d: `M${left},${y(value)}H${right}` }),
      shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, this.format(value)),
    ]);
    shapes.push(
      shape("text", { x: left, y: height - 3 }, span < 120 ? `${span} s ago` : `${span / 60} min ago`),
      shape("text", { x: right, y: height - 3, "text-anchor": "end" }, "now"),
      ...this.series.map(([field], index) => this.plot(field, index, x, y)).reverse().flat());

    let shown = points.at(-1);
    if (this.pointer !== null) {
      const distance = (point) => Math.abs(x(point) - this.pointer);
      shown = points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
      shapes.push(shape("path", { class: "cursor", d: `M${x(shown)},${upper}V${lower}` }));
    }
    this.svg.replaceChildren(...shapes);
    this.label(shown);
  }

  plot(field, index, x, y) {
    const runs = [[]];
    for (const point of points) {
      if (Number.isFinite(point[field])) runs.at(-1).push([x(point), y(point[field])]);
      else runs.push([]);
    }
    const path = (kind, outline) => shape("path", {
      class: `${kind} series-${index}`,
      d: runs.filter((run) => run.length).map(outline).join(""),
    });
    const line = path("line", (run) => `M${run.join("L")}h0`);
    if (index > 0) return [line];
    return [path("area", (run) => `M${run[0][0]},${y(0)}L${run.join("L")}V${y(0)}Z`), line];
  }

  label(point) {
    this.card.querySelector(".headline").textContent = this.format(point[this.headline]);
    this.card.querySelector(".legend").replaceChildren(...this.series.map(([field, name], index) =>
      element("li", swatch(index), `${name} `, element("b", this.format(point[field])))));
  }
}

const charts = [
  new Chart("requests", "Requests", "per second", {
    headline: "requests", format: count, least: 10,
    series: { gets: "gets", writes: "writes", errors: "engine errors" },
  }),
  new Chart("hit-ratio", "Hit ratio", "of gets", {
    headline: "hitRatio", format: percent, least: 1, series: { hitRatio: "hits" },
  }),
  new Chart("latency", "Engine latency", "per batch, sampled", {
    headline: "median", format: duration, least: 1e-6,
    series: { median: "median", tail: "99th percentile" },
  }),
  new Chart("memory", "Space", "in use", {
    headline: "itemBytes", format: bytes, top: binaryTop, least: 1024,
    series: { itemBytes: "items", resident: "process memory", limit: "limit" },
  }),
  new Chart("evictions", "Evictions", "per second", {
    headline: "evicted", format: count, least: 10, series: { evicted: "evicted", expired: "expired" },
  }),
];

function showTier(scrape) {
  if (!scrape.all("larder_tier_hits_total").length || document.querySelector("#tier")) return;
  charts.push(new Chart("tier", "Memory tier", "per second", {
    headline: "tierHits", format: count, least: 10,
    series: { tierHits: "hits", tierMisses: "misses", tierFills: "fills", tierInvalidations: "invalidations" },
  }));
}

function showPoint(point) {
  points.push(point);
  while (point.at - points[0].at > SPANS_S.at(-1)) points.shift();
  charts.forEach((chart) => chart.draw());
}

function showFacts(scrape, point) {
  const { engine, version } = scrape.all("larder_info")[0].labels;
  document.querySelector("#about").textContent = `${version} · ${engine} engine · ${location.host}`;
  itemsHeld = scrape.sum("memcached_current_items");
  const facts = {
    "Uptime": age(scrape.sum("memcached_uptime_seconds")),
    "Items": count(itemsHeld),
    "Full": percent(point.full),
    "Connections": count(scrape.sum("memcached_current_connections")),
    "Engine queue": count(scrape.sum("larder_engine_queue_depth")),
    "CPU": percent(point.cpu),
    "Received per second": bytes(point.received),
    "Sent per second": bytes(point.sent),
  };
  if (scrape.sum("larder_compression_items") > 0) {
    facts["Compression"] =
      `${bytes(point.logical)} in ${bytes(point.stored)}, ${percent(point.compressionCpu)} CPU`;
  }
  if (scrape.all("larder_tier_current").length) {
    const lag = `${Math.round(scrape.sum("larder_tier_lag_seconds") * 1000)} ms`;
    facts["Tier lag"] = scrape.sum("larder_tier_current") ? lag : `${lag}, bypassed`;
  }
  document.querySelector("#facts").replaceChildren(...Object.entries(facts).map(([name, value]) =>
    element("div", element("dt", name), element("dd", value))));
}

// UTF-8 shows as it is. Other bytes, and characters that hide or reorder text, show as \xNN.
function keyText(encoded) {
  const escaped = (text) => text.replaceAll("%", "\\x");
  const visible = (text) =>
    text.replace(/[\p{C}\p{Z}\\]/gu, (character) => escaped(encodeURIComponent(character)));
  try {
    return visible(decodeURIComponent(encoded));
  } catch {
    return encoded.replace(/%../g, (byte) => (byte < "%80" ? keyText(byte) : escaped(byte)));
  }
}

// Each row is the length of its bar, from 0 to 1, and then its cells. Without rows, the note shows.
function showTable(id, rows, note) {
  const card = document.getElementById(id);
  card.querySelector("table").hidden = !rows.length;
  card.querySelector(".note").textContent = rows.length ? "" : note;
  // Replacing the rows would undo the selection of someone who is copying a key.
  if (!getSelection().isCollapsed && card.contains(getSelection().anchorNode)) return;
  card.querySelector("tbody").replaceChildren(...rows.map(([bar, ...cells]) => {
    const row = element("tr", ...cells.map((cell) => element("td", cell)));
    row.style.setProperty("--bar", percent(bar));
    return row;
  }));
}

const hiddenNote = (flag) => flag && (["-l", "-s"].includes(flag)
  ? `Keys are hidden, since the cache itself (${flag}) does not listen where you reached this page.`
  : `Keys are hidden under ${flag}.`);

function showKeys({ hidden_by: hiddenBy, requests, keys }) {
  showTable("keys", keys.map((entry) => [
    entry.requests / keys[0].requests,
    keyText(entry.key), count(entry.requests), percent(entry.requests / requests),
  ]), hiddenNote(hiddenBy) || "No key stands out.");
}

// The name and the colour of each class of TTL.
const TTLS = {
  under_1m: ["under 1 min", 4], under_1h: ["1 h", 1], under_1d: ["1 day", 3], longer: ["longer", 0],
  none: ["no expiry", 2],
};

function ttlSpread({ ttl, items }) {
  const spread = element("div", ...Object.entries(TTLS).map(([field, [name, colour]]) => {
    const part = swatch(colour);
    part.style.flexGrow = ttl[field];
    part.title = `${name}: ${percent(ttl[field] / items)}`;
    return part;
  }));
  spread.className = "spread";
  return spread;
}

function showUsage({ coverage, total, prefixes = [], other, largest = [] }, note) {
  const scale = coverage === "sample" && itemsHeld > total.items ? itemsHeld / total.items : 1;
  const groups = prefixes.map((group) => [keyText(group.prefix) || "(no prefix)", group]);
  if (other?.items) groups.push(["(other prefixes)", other]);
  showTable("prefixes", groups.map(([name, group]) => [
    group.bytes / total.bytes, name, count(group.items * scale), bytes(group.bytes * scale),
    percent(group.bytes / total.bytes), percent(group.never_read ?? NaN), ttlSpread(group),
  ]), note);
  showTable("largest", largest.map((entry) =>
    [entry.bytes / largest[0].bytes, keyText(entry.key), bytes(entry.bytes)]), note);
  const source = { all: "all", sample: "a sample of", first: "the first" }[coverage];
  for (const caption of document.querySelectorAll("#prefixes small, #largest small")) {
    caption.textContent = groups.length ? `from ${source} ${count(total.items)} keys` : "";
  }
  document.querySelector("#prefixes .legend").replaceChildren(...Object.values(groups.length ? TTLS : {})
    .map(([name, colour]) => element("li", swatch(colour), name)));
}

function showStatus(good, text) {
  const status = document.querySelector("#status");
  status.className = good ? "good" : "bad";
  if (status.textContent !== text) status.textContent = text;
}

// ---- Polling ----

async function read(path) {
  return (await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) })).text();
}

async function poll(before) {
  let scrape = null;
  try {
    const now = parseMetrics(await read("metrics"));
    const point = measure(before, now);
    showTier(now);
    showPoint(point);
    showFacts(now, point);
    showKeys(JSON.parse(await read("hot-keys")));
    const health = now.sum("memcached_up") ? "ok" : (await read("healthz")).trim();
    showStatus(health === "ok", health === "ok" ? "Healthy" : `Unhealthy: ${health}`);
    scrape = now;
  } catch {
    showPoint({ at: performance.now() / 1000 });
    showStatus(false, "No answer from the server");
  }
  setTimeout(poll, POLL_MS, scrape);
}

// It makes the engine list keys, so it is asked for less often, and only while the page is in view.
async function pollUsage() {
  try {
    if (!document.hidden) {
      const text = await read("usage");
      const usage = text.startsWith("{") ? JSON.parse(text) : {};
      const notes = { none: "This engine cannot list its keys.", all: "The cache is empty." };
      showUsage(usage, hiddenNote(usage.hidden_by) || notes[usage.coverage] || (usage.total ? "No keys yet." : text));
    }
  } catch {
    showUsage({}, "No answer from the server.");
  }
  setTimeout(pollUsage, USAGE_POLL_MS);
}

addEventListener("resize", () => charts.forEach((chart) => chart.draw()));
poll(null).then(pollUsage);
