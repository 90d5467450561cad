// Reads /metrics once a second, as Prometheus would, and keeps the history in the browser.
"use strict";

const POLL_MS = 1000;
const QUESTIONS_POLL_MS = 3000;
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

const several = (value, thing) => `${count(value)} ${thing}${value === 1 ? "" : "s"}`;

function age(seconds) {
  if (!Number.isFinite(seconds)) return "–";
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
function measure(before, now, minute) {
  const rate = (name, wanted) => {
    const growth = before ? now.sum(name, wanted) - before.sum(name, wanted) : NaN;
    return growth >= 0 ? growth / (now.at - before.at) : NaN;
  };
  const share = (part, rest) => part / (part + rest);
  const bucket = "larder_engine_latency_seconds_bucket";
  const buckets = now.all(bucket).map(({ labels }) =>
    ({ bound: Number(labels.le), rate: rate(bucket, ({ le }) => le === labels.le) }));
  const [hits, misses] = [rate("larder_read_hits_total"), rate("larder_read_misses_total")];
  const refused = rate("memcached_item_no_memory_total") + rate("memcached_item_too_large_total");
  const failed = rate("larder_engine_errors_total");
  const requests = rate("larder_requests_total");
  const capacity = now.sum("larder_engine_capacity_bytes");
  const maxSize = now.sum("larder_disk_max_size_bytes");
  return {
    at: now.at,
    total: now.sum,
    minute,
    requests,
    reads: hits + misses,
    others: Math.max(requests - hits - misses, 0),
    errors: failed + refused,
    hitRatio: share(hits, misses),
    minuteHitRatio: share(minute.read_hits, minute.read_misses),
    wholeHitRatio: share(now.sum("larder_read_hits_total"), now.sum("larder_read_misses_total")),
    itemBytes: now.sum("memcached_current_bytes"),
    capacity,
    // Without max_size, the whole disk would dwarf the other line.
    limit: Number.isNaN(maxSize) ? capacity : maxSize || NaN,
    evicted: rate("memcached_items_evicted_total"),
    reclaimed: rate("memcached_items_reclaimed_total"),
    hits,
    flashHits: rate("larder_flash_hits_total"),
    flashBytes: now.sum("memcached_extstore_bytes_used"),
    flashLimit: now.sum("memcached_extstore_bytes_limit"),
    flashWritten: rate("memcached_extstore_bytes_written_total"),
    tierBytes: now.sum("larder_tier_bytes"),
    tierLimit: now.sum("larder_tier_limit_bytes"),
    tierHits: rate("larder_tier_hits_total"),
    tierMisses: rate("larder_tier_misses_total"),
    compressionCpu: rate("larder_compression_cpu_seconds_total"),
    median: quantile(0.5, buckets),
    tail: quantile(0.99, buckets),
    received: rate("memcached_read_bytes_total"),
    sent: rate("memcached_written_bytes_total"),
    cpu: rate("memcached_process_user_cpu_seconds_total") +
         rate("memcached_process_system_cpu_seconds_total"),
  };
}

const points = [];

// The sum of a rate over the last minute before `point`, as far as the page has seen it.
const lately = (field, point) => points.filter(({ at }) => at <= point.at && at > point.at - 60)
  .reduce((sum, earlier) => sum + (earlier[field] || 0), 0);

// An engine makes room ahead of need, so a full one is short of its limit.
function fullness(point) {
  // In memory, the index counts too.
  const memory = point.total("memcached_limit_bytes");
  const allocated = point.capacity <= memory ? point.total("memcached_malloced_bytes") / memory : 0;
  const share = Math.max(point.itemBytes / point.capacity, allocated || 0);
  const hasEvicted = point.total("memcached_items_evicted_total") > 0;
  const isPressed = lately("evicted", point) > 0 || point.minute.store_no_memory > 0;
  if ((isPressed && share > 0.3) || (hasEvicted && share > 0.7) || share > 0.98) return "Full";
  return Number.isFinite(point.limit) ? `${percent(share)} full` : bytes(point.itemBytes);
}

// A table in a group of `stats` has a stat for each cell, named ROW:COLUMN.
function rowsOf(stats) {
  const rows = [];
  for (const [name, value] of Object.entries(stats)) {
    const [, row, column] = name.match(/^(\d+):(.*)/) ?? [];
    if (row) (rows[row] ??= {})[column] = value;
  }
  return rows;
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

// Each part is [name, colour, amount].
function spread(parts) {
  const whole = parts.reduce((sum, [, , amount]) => sum + amount, 0);
  const node = element("div", ...parts.map(([name, colour, amount]) => {
    const part = swatch(colour);
    part.style.flexGrow = amount / whole;
    part.title = `${name}: ${percent(amount / whole)}`;
    return part;
  }));
  node.className = "spread";
  return node;
}

// `headline` and `detail` make text of a point. Each of `series` is a field of one, with its name.
class Chart {
  constructor(id, place, title, unit, { headline, detail = () => "", series, format, top = decimalTop, least }) {
    Object.assign(this, { headline, detail, series: Object.entries(series), format, top, least });
    this.card = document.querySelector("#chart").content.firstElementChild.cloneNode(true);
    this.card.id = id;
    this.card.querySelector("h2").append(title, element("small", unit));
    this.svg = this.card.querySelector("svg");
    this.svg.setAttribute("aria-label", `${title}, ${unit}`);
    this.svg.onpointermove = (event) => this.pointAt(event.offsetX);
    this.svg.onpointerleave = () => this.pointAt(null);
    this.pointer = null;
    const cards = document.getElementById(place);
    cards.insertBefore(this.card, cards.querySelector(".wide"));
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
    this.card.querySelector(".headline").textContent = point.total ? this.headline(point) : "–";
    this.card.querySelector(".detail").textContent = point.total ? this.detail(point) : "";
    this.card.querySelector(".legend").replaceChildren(...this.series.map(([field, name], index) =>
      element("li", swatch(index), `${name} `, element("b", this.format(point[field])))));
  }
}

const charts = [];

// The shares of all reads that memory and the disk answered.
function layerShares(point) {
  const [reads, hits, fromDisk] = lately("reads", point)
    ? ["reads", "hits", "flashHits"].map((field) => lately(field, point))
    : [point.total("larder_read_hits_total") + point.total("larder_read_misses_total"),
       point.total("larder_read_hits_total"), point.total("larder_flash_hits_total")];
  const disk = Math.min(fromDisk, hits);
  return { memory: (hits - disk) / reads, disk: disk / reads };
}

function describeLayer(used, limit, share, ...more) {
  return [`${bytes(used)} of ${bytes(limit)}`, Number.isFinite(share) && `answers ${percent(share)} of reads`, ...more]
    .filter(Boolean).join(" · ");
}

// Memory that sends items to the disk is as full as it gets. So is a disk that has evicted.
function makeFlashCharts(space) {
  const headline = (used, limit, hasOverflowed) => (hasOverflowed && used / limit > 0.7 ? "Full" : `${percent(used / limit)} full`);
  return [
    new Chart("space", "summary", "Memory", "in use", {
      ...space, series: { itemBytes: "items", limit: "limit" },
      headline: ({ total }) => headline(total("memcached_malloced_bytes"), total("memcached_limit_bytes"),
        total("memcached_extstore_objects_written_total") + total("memcached_items_evicted_total") > 0),
      detail: (point) => describeLayer(point.itemBytes, point.limit, layerShares(point).memory),
    }),
    new Chart("flash", "front", "Disk", "behind the memory", {
      ...space, series: { flashBytes: "items", flashLimit: "limit" },
      headline: (point) => headline(point.flashBytes, point.flashLimit, point.total("memcached_extstore_objects_evicted_total") > 0),
      detail: (point) => describeLayer(point.flashBytes, point.flashLimit, layerShares(point).disk,
        several(point.total("memcached_extstore_objects_used"), "item"),
        `${count(point.total("memcached_extstore_objects_evicted_total"))} evicted so far`,
        `${bytes(point.flashWritten)} written per second`),
    }),
  ];
}

function describeSpace(point) {
  const evictions = point.total("memcached_items_evicted_total");
  const [free, nodes] = [point.total("larder_disk_free_bytes"), point.total("larder_cluster_nodes")];
  const unlimited = Number.isFinite(free) ? `no max_size, ${bytes(free)} free` : Number.isFinite(nodes) && "no maxmemory";
  return [
    Number.isFinite(point.limit) ? `${bytes(point.itemBytes)} of ${bytes(point.limit)}` : unlimited,
    Number.isFinite(nodes) && several(nodes, "node"),
    Number.isFinite(evictions) && `${count(evictions)} evicted so far`,
    Number.isFinite(point.tierBytes) && Number.isFinite(point.wholeHitRatio) && `${percent(hitRatioOf(point))} hits`,
  ].filter(Boolean).join(" · ");
}

const hitRatioOf = (point) => (Number.isFinite(point.minuteHitRatio) ? point.minuteHitRatio : point.wholeHitRatio);

function describeHits(point) {
  const reads = point.minute.read_hits + point.minute.read_misses;
  if (reads) return `of ${count(reads)} reads in the last ${age(Math.max(point.minute.seconds, 1))}`;
  return Number.isFinite(point.wholeHitRatio) ? "of all reads so far, and none in the last minute" : "no reads yet";
}

function tierHitRatio(point) {
  const [hits, misses] = [lately("tierHits", point), lately("tierMisses", point)];
  if (hits + misses) return hits / (hits + misses);
  return 1 / (1 + point.total("larder_tier_misses_total") / point.total("larder_tier_hits_total"));
}

// Which there are depends on the engine.
function makeCharts(scrape) {
  const has = (name) => scrape.all(name).length > 0;
  const stores = { larder_disk_errors_total: "Disk", larder_database_connections: "Database", larder_cluster_nodes: "Valkey" };
  const store = Object.entries(stores).find(([name]) => has(name))?.[1] ?? "Memory";
  const space = { format: bytes, top: binaryTop, least: 1024 };
  // Valkey does not tell Larder's items from all else that its nodes hold.
  const [unit, used] = store === "Valkey" ? ["all memory of its primaries", "used"] : ["in use", "items"];
  const hasLimit = Number.isFinite(measure(null, scrape, {}).limit);
  charts.splice(0).forEach((chart) => chart.card.remove());
  charts.push(
    new Chart("requests", "summary", "Requests", "per second", {
      headline: (point) => count(point.requests), format: count, least: 10,
      detail: (point) => `${count(point.total("larder_requests_total"))} so far`,
      series: { reads: "reads", others: "others", errors: "failed or refused" },
    }),
    ...(has("memcached_extstore_bytes_limit") ? makeFlashCharts(space) : [new Chart("space", "summary", store, unit, {
      ...space, headline: fullness, detail: describeSpace, series: { itemBytes: used, ...(hasLimit && { limit: "limit" }) },
    })]),
    new Chart("hit-ratio", "summary", "Hit ratio", "of get, gat and mg", {
      headline: (point) => percent(hitRatioOf(point)), detail: describeHits, format: percent, least: 1,
      series: { minuteHitRatio: "over a minute", hitRatio: "over a second" },
    }),
    new Chart("latency", "speed", "Engine latency", "per batch, sampled", {
      headline: (point) => duration(point.median), format: duration, least: 1e-6,
      series: { median: "median", tail: "99th percentile" },
    }));
  if (has("larder_tier_hits_total")) {
    charts.push(new Chart("tier", "front", "Memory tier", `in front of ${store === "Valkey" ? store : `the ${store.toLowerCase()}`}`, {
      ...space, series: { tierBytes: "items", tierLimit: "limit" },
      // Not "hits": it also answers for keys that it knows to be missing.
      headline: (point) => `Answers ${percent(tierHitRatio(point))} of reads`,
      detail: (point) => `${bytes(point.tierBytes)} of ${bytes(point.tierLimit)} · ` +
        `lag ${Math.round(point.total("larder_tier_lag_seconds") * 1000)} ms` +
        (point.total("larder_tier_current") ? "" : ", bypassed"),
    }));
  }
  if (scrape.sum("memcached_items_evicted_total") > 0) {
    charts.push(new Chart("evictions", "departures", "Evictions", "per second", {
      headline: (point) => count(point.evicted), format: count, least: 10,
      series: { evicted: "evicted", reclaimed: "expired or flushed" },
    }));
  }
}

let chartsMadeFor = "";

function showPoint(point, scrape) {
  // A failing engine reports nothing, and keeps the charts that it had.
  const kinds = scrape && (!charts.length || scrape.sum("memcached_up")) &&
    JSON.stringify([scrape.all("larder_info"), scrape.sum("memcached_up"), Number.isFinite(point.limit), scrape.sum("memcached_items_evicted_total") > 0]);
  if (kinds && kinds !== chartsMadeFor) {
    chartsMadeFor = kinds;
    makeCharts(scrape);
  }
  points.push(point);
  while (point.at - points[0].at > SPANS_S.at(-1)) points.shift();
  charts.forEach((chart) => chart.draw());
}

function showFacts(point) {
  const { total = () => NaN } = point;
  const facts = {
    "Uptime": age(total("memcached_uptime_seconds")),
    "Items": count(total("memcached_current_items")),
    "Connections": count(total("memcached_current_connections")),
    "Process memory": bytes(total("process_resident_memory_bytes")),
    "CPU": percent(point.cpu),
    "Engine queue": count(total("larder_engine_queue_depth")),
    "Received per second": bytes(point.received),
    "Sent per second": bytes(point.sent),
  };
  if (total("larder_compression_items") > 0) {
    facts["Compression"] = `${bytes(total("larder_compression_logical_bytes"))} in ` +
      `${bytes(total("larder_compression_stored_bytes"))}, ${percent(point.compressionCpu)} CPU`;
  }
  const takeover = {
    passing: "passing requests on to the old server",
    moving: `moving: ${percent(total("larder_inherit_keys_seen") / total("larder_inherit_keys"))}, ` +
      several(total("larder_inherit_moved_total"), "item"),
    done: "done",
  };
  for (const [stage, text] of Object.entries(takeover)) {
    if (total("larder_inherit_stage", (labels) => labels.stage === stage)) facts["Takeover"] = text;
  }
  document.querySelector("#facts").replaceChildren(...Object.entries(facts).map(([name, value]) =>
    element("div", element("dt", name), element("dd", value))));
}

// What is wrong with a server that answers reads.
function troubles({ minute, total }) {
  const recent = [
    [minute.engine_errors, `${several(minute.engine_errors, "request")} failed`],
    [minute.store_no_memory, `${several(minute.store_no_memory, "store")} refused for lack of space`],
    [minute.store_too_large, `${several(minute.store_too_large, "store")} refused as too large`],
    [minute.rejected_connections, `${several(minute.rejected_connections, "client")} rejected at the connection limit`],
    [minute.listen_disabled_num, "clients kept waiting at the connection limit"],
    [minute.stalled_ms >= 1000, `stalled for ${duration(minute.stalled_ms / 1000)}`],
  ].filter(([happened]) => happened).map(([, text]) => text);
  return [
    total("larder_engine_writable") === 0 && "The engine takes no writes",
    total("larder_cluster_nodes_down") > 0 && `Nodes down: ${total("larder_cluster_nodes_down")}`,
    total("larder_tier_current") === 0 && "The memory tier is bypassed",
    total("larder_refused_reloads") > 0 && "A reload was refused",
    recent.length && `In the last minute: ${recent.join(", ")}`,
  ].filter(Boolean).join(". ");
}

function showStatus(kind, text) {
  const status = document.querySelector("#status");
  status.className = kind;
  if (status.textContent !== text) status.textContent = text;
}

// ---- Tables ----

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

for (const card of document.querySelectorAll("[data-columns]")) {
  const columns = card.dataset.columns.split(",");
  card.querySelector("h2").append(element("small"));
  card.append(document.querySelector("#table").content.cloneNode(true));
  card.querySelector("tr").append(...columns.map((name) => element("th", name)));
  card.style.setProperty("--figures", columns.length - 1);
}

// Each row is the length of its bar, from 0 to 1, and then its cells. Without rows, the note shows.
function showTable(id, rows, { note, caption = "", legend = [] }) {
  const card = document.getElementById(id);
  // Replacing the rows would undo the selection of someone who is copying a key.
  const isPaused = rows.length > 0 && !getSelection().isCollapsed &&
    card.querySelector("tbody").contains(getSelection().anchorNode);
  card.classList.toggle("paused", isPaused);
  card.querySelector("small").textContent = isPaused ? "paused while text is selected" : rows.length ? caption : "";
  if (isPaused) return;
  card.querySelector("table").hidden = !rows.length;
  card.querySelector(".note").textContent = rows.length ? "" : note;
  card.querySelector(".legend").replaceChildren(...(rows.length ? legend : [])
    .map(([name, colour]) => element("li", swatch(colour), name)));
  card.querySelector("tbody").replaceChildren(...rows.map(([bar, ...cells]) => {
    const row = element("tr", ...cells.map((cell) => element("td", cell)));
    row.style.setProperty("--bar", percent(bar || 0));
    return row;
  }));
}

const hiddenNote = (flag, what = "Keys") => flag && (["-l", "-s"].includes(flag)
  ? `${what} are hidden, since the cache itself (${flag}) does not listen where you reached this page.`
  : `${what} are hidden under ${flag}.`);
const prefixText = (prefix = "") => keyText(prefix) || "(no prefix)";
const lastSpan = (seconds) => `last ${age(Math.max(seconds, 1))}`;
const SHOWN_ROWS = 10;

function showKeys({ hidden_by: hiddenBy, requests, keys }) {
  showTable("keys", keys.map((entry) => [
    entry.requests / keys[0].requests,
    keyText(entry.key), count(entry.requests), percent(entry.requests / requests),
  ]), { note: hiddenNote(hiddenBy) || "No key stands out.", caption: "last 5 to 10 s, sampled" });
}

// The name and the colour of each class of TTL, and of each cause of a miss.
const TTLS = {
  under_1m: ["under 1 min", 4], under_1h: ["1 h", 1], under_1d: ["1 day", 3], longer: ["longer", 0],
  none: ["no expiry", 2],
};
const CAUSES = {
  never_stored: ["never stored", 2], expired: ["expired", 0], evicted: ["evicted", 1],
  deleted: ["deleted", 3], refused: ["refused", 4],
};
const partsOf = (kinds, amounts) => Object.entries(kinds).map(([field, kind]) => [...kind, Number(amounts[field])]);

function showUsage({ coverage, age_s: ageS, total, prefixes = [], other, largest = [] }, note) {
  const isSample = coverage === "sample";
  const held = points.at(-1).total?.("memcached_current_items");
  const scale = isSample && held > total.items ? held / total.items : 1;
  const groups = prefixes.map((group) => [prefixText(group.prefix), group]);
  if (other?.items) groups.push(["(other prefixes)", other]);
  // A few large items may be all that there are, or stand for many.
  const isEvident = (group) => !isSample || group.items >= 20;
  const evidentBytes = groups.reduce((sum, [, group]) => sum + (isEvident(group) ? group.bytes : 0), 0);
  const source = { all: "all", sample: "a sample of", first: "the first" }[coverage];
  const seen = `${source} ${count(total?.items)} keys, as of ${age(Math.max(ageS, 1))} ago`;
  showTable("prefixes", groups.map(([name, group]) => (isEvident(group) ? [
    group.bytes / evidentBytes, name, count(Math.round(group.items * scale)), bytes(group.bytes * scale),
    percent(group.bytes / evidentBytes), percent(group.never_read ?? NaN), spread(partsOf(TTLS, group.ttl)),
  ] : [0, name, `≥ ${group.items}`, `≥ ${bytes(group.bytes)}`, "?", "?", ""])),
  { note, caption: `bytes before compression; from ${seen}`, legend: Object.values(TTLS) });
  showTable("largest", largest.map((entry) =>
    [entry.bytes / largest[0].bytes, keyText(entry.key), bytes(entry.bytes)]), { note, caption: `of ${seen}` });
}

function showMisses(stats) {
  const rows = rowsOf(stats).slice(0, SHOWN_ROWS);
  showTable("misses", rows.map((row) => {
    const misses = row.reads - row.hits;
    const causes = "expired" in row && misses ? partsOf(CAUSES, row) : null;
    const mostly = causes?.reduce((most, cause) => (cause[2] > most[2] ? cause : most))[0];
    return [misses / (rows[0].reads - rows[0].hits), prefixText(row.prefix), count(Number(row.reads)),
      percent(row.hits / row.reads), mostly ?? (misses ? "too few sampled" : "–"), causes ? spread(causes) : ""];
  }), {
    note: hiddenNote(stats.hidden_by) || "No reads yet.", legend: Object.values(CAUSES),
    caption: `estimated, ${lastSpan(stats.seconds)}`,
  });
}

const clientText = (address, user) => keyText(address) + (user ? ` as ${keyText(user)}` : "");

function showClients(stats) {
  const rows = rowsOf(stats).slice(0, SHOWN_ROWS);
  showTable("clients", rows.map((row) => [
    row.requests / rows[0].requests, clientText(row.address, row.user), count(Number(row.requests)),
    bytes(Number(row.bytes_read)), bytes(Number(row.bytes_written)), count(Number(row.connections)),
    count(Number(row.open_connections)),
  ]), { note: hiddenNote(stats.hidden_by, "Addresses") || "No clients lately.", caption: lastSpan(stats.seconds) });
}

function describeDelay(row) {
  if (row.command === "stall") return row.waited_for === "process" ? "(the process stalled)" : "(a worker stalled)";
  return [keyText(row.command), row.key && keyText(row.key), row.requests > 1 && `and ${row.requests - 1} more`,
    row.client && `from ${clientText(row.client, row.user)}`].filter(Boolean).join(" ");
}

function showSlow(stats) {
  const rows = rowsOf(stats).slice(0, SHOWN_ROWS);
  const longest = Math.max(...rows.map((row) => row.duration_ms));
  const time = { weekday: "short", hour: "2-digit", minute: "2-digit", second: "2-digit", hour12: false };
  showTable("slow", rows.map((row) => [
    row.duration_ms / longest, describeDelay(row), new Date(row.time * 1000).toLocaleString([], time),
    duration(row.duration_ms / 1000), row.waited_for, bytes(Number(row.bytes)),
  ]), {
    note: `No request has taken ${stats.threshold_ms} ms, and nothing has stalled.`,
    caption: `the latest over ${stats.threshold_ms} ms`,
  });
}

// ---- Sizing ----

const SIZES = [25, 50, 100, 200, 400, 800];

function showSizing(stats, note) {
  const card = document.querySelector("#sizing");
  const notes = {
    too_little_evidence: "Too little evidence so far.",
    not_applicable: "-m alone does not decide what this server holds, so there is nothing to size.",
  };
  const isKnown = stats.state === "estimated";
  card.querySelector(".note").textContent = isKnown ? "" : notes[stats.state] ?? note;
  card.querySelector("small").textContent = isKnown ? `estimated, ${lastSpan(stats.seconds)}` : "";
  card.querySelector(".detail").textContent = isKnown ? `No size passes ${percent(Number(stats.hit_ratio_ceiling))}.` : "";
  const svg = card.querySelector("svg");
  if (!isKnown) return svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const x = (index) => 28 + (index * (width - 56)) / (SIZES.length - 1);
  const y = (ratio) => height - 36 - ratio * (height - 56);
  const ratios = SIZES.map((size) => Number(stats[`hit_ratio_at_${size}`]));
  const text = (index, top, content, kind = "") => shape("text", { class: kind, x: x(index), y: top, "text-anchor": "middle" }, content);
  const today = SIZES.indexOf(100);
  svg.replaceChildren(
    shape("path", { class: "grid", d: `M0,${y(0)}H${width}` }),
    shape("path", { class: "ceiling", d: `M0,${y(stats.hit_ratio_ceiling)}H${width}` }),
    shape("path", { class: "cursor", d: `M${x(today)},${y(ratios[today])}V${y(0)}` }),
    shape("path", { class: "line series-0", d: `M${ratios.map((ratio, index) => [x(index), y(ratio)]).join("L")}` }),
    text(today, height - 4, "today", "figure"),
    ...ratios.flatMap((ratio, index) => [
      shape("circle", { class: `dot series-${Number(index === today)}`, cx: x(index), cy: y(ratio), r: index === today ? 5 : 3 }),
      text(index, y(ratio) - 10, `${Math.round(ratio * 100)}%`, "figure"),
      text(index, height - 19, bytes((stats.memory_bytes * SIZES[index]) / 100).replace(/ (.)iB/, "$1")),
    ]));
}

// ---- Polling ----

const NO_ANSWER = "No answer from the server";

async function read(path) {
  return (await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) })).text();
}

function clearAll() {
  const point = { at: performance.now() / 1000 };
  showPoint(point);
  showFacts(point);
  showStatus("bad", NO_ANSWER);
  showSizing({}, `${NO_ANSWER}.`);
  for (const { id } of document.querySelectorAll("[data-columns]")) showTable(id, [], { note: `${NO_ANSWER}.` });
}

async function poll(before) {
  let scrape = null;
  try {
    const now = parseMetrics(await read("metrics"));
    const minute = Object.entries(JSON.parse(await read("last-minute"))).map(([name, value]) => [name, Number(value)]);
    const point = measure(before, now, Object.fromEntries(minute));
    const { engine, version } = now.all("larder_info")[0].labels;
    document.querySelector("#about").textContent = `${version} · ${engine} engine · ${location.host}`;
    showPoint(point, now);
    showFacts(point);
    showKeys(JSON.parse(await read("hot-keys")));
    const [health] = now.sum("memcached_up") ? ["ok"] : (await read("healthz")).split("\n");
    if (health !== "ok") showStatus("bad", `Unhealthy: ${health}`);
    else showStatus(troubles(point) ? "warn" : "good", troubles(point) || "Healthy");
    scrape = now;
  } catch {
    clearAll();
  }
  setTimeout(poll, POLL_MS, scrape);
}

// These cost the server more, so they are asked for less often, and only while the page is in view.
// `show` may return a shorter pause. A failure is left for `poll` to tell of.
async function repeat(path, pauseMs, show) {
  const soonerMs = document.hidden ? POLL_MS : await read(path).then(show).catch(() => POLL_MS);
  setTimeout(repeat, soonerMs ?? pauseMs, path, pauseMs, show);
}

addEventListener("resize", () => charts.forEach((chart) => chart.draw()));
poll(null).then(() => {
  repeat("questions", QUESTIONS_POLL_MS, (text) => {
    const { sizing, misses, clients, slow } = JSON.parse(text);
    showSizing(sizing);
    showMisses(misses);
    showClients(clients);
    showSlow(slow);
  });
  repeat("usage", USAGE_POLL_MS, (text) => {
    const usage = text.startsWith("{") ? JSON.parse(text) : {};
    const notes = { none: "This engine cannot list its keys.", all: "The cache is empty." };
    showUsage(usage, hiddenNote(usage.hidden_by) || notes[usage.coverage] || (usage.total ? "No keys yet." : text));
    return usage.total && usage.coverage !== "all" && usage.age_s < 10 ? POLL_MS : undefined;
  });
});
