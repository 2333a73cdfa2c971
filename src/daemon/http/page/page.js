// Shows status.json. Text from the Sentinel only ever becomes text nodes.

/**
 * @typedef {"ok" | "info" | "warning" | "error"} Tone
 * @typedef {{severity: Tone, code: string, message: string, remedy: string}} Finding
 * @typedef {{address: string, connected: boolean, down_for_ms: ?number}} Instance
 * @typedef {Instance & {link_up: boolean, lag_bytes: ?number, priority: number, unfit: ?string}} Replica
 * @typedef {Instance & {name: string, can_fail_over: boolean, findings: Finding[], failover_state: ?string,
 *   paused_for_ms: ?number, config_epoch: number, quorum: number, usable_sentinels: number,
 *   min_replicas_to_failover: ?number, covered_wait_count: ?number, replicas: Replica[], peers: Instance[]}} Master
 * @typedef {{name: string, after_ms: number}} Step
 * @typedef {{master: string, outcome: string, cause: string, epoch: number, leader: ?string, old_master: string,
 *   new_master: ?string, choice: ?string, note: ?string, started_at_ms: number, duration_ms: number,
 *   steps: Step[]}} Failover
 * @typedef {{taken_at_ms: number, sentinel: {id: string, version: string}, findings: Finding[],
 *   masters: Master[], failovers: Failover[]}} Snapshot
 */

const MASTERS_PER_PAGE = 20;
const FAILOVERS_SHOWN = 20;
const SHORTEST_PERIOD_MS = 2000;
/** A large snapshot is fetched less often. */
const PERIOD_PER_MASTER_MS = 5;
const TIMEOUT_MS = 15000;
/** @type {Tone[]} */
const WORST_FIRST = ["error", "warning", "ok"];
/** @type {Record<string, Tone>} */
const OUTCOME_TONES = { abandoned: "error", "in-progress": "warning" };

const filter = /** @type {HTMLInputElement} */ (byId("filter"));
/** @type {?Snapshot} */
let snapshot = null;
let page = 0;

/** @param {string} id @returns {HTMLElement} */
function byId(id) {
	return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} tag @param {string} classes @param {...(Node | string)} children @returns {HTMLElement} */
function make(tag, classes, ...children) {
	const element = document.createElement(tag);
	element.className = classes;
	element.append(...children);
	return element;
}

/** @param {string} text @returns {HTMLElement} */
function small(text) {
	return make("small", "", text);
}

/** Leaves what has not changed alone, so that a selection outlasts a refresh.
 * @param {string} id @param {HTMLElement[]} children @returns {void} */
function fill(id, children) {
	const parent = byId(id);
	children.forEach((child, index) => {
		const old = parent.children[index];
		if (!old) parent.append(child);
		else if (!old.isEqualNode(child)) old.replaceWith(child);
	});
	while (parent.children.length > children.length) parent.lastElementChild?.remove();
}

/** @param {number} millis @returns {string} */
function span(millis) {
	if (millis < 10) return `${millis.toFixed(1)} ms`;
	if (millis < 10e3) return `${Math.round(millis)} ms`;
	if (millis < 120e3) return `${Math.round(millis / 1e3)} s`;
	return `${Math.round(millis / 60e3)} min`;
}

/** @param {Finding[]} findings @returns {Tone} */
function toneOf(findings) {
	return WORST_FIRST.find((tone) => findings.some(({ severity }) => severity === tone)) ?? "ok";
}

/** @param {Instance} instance @returns {?string} */
function trouble(instance) {
	if (instance.down_for_ms !== null) return "down";
	return instance.connected ? null : "disconnected";
}

/** @param {Finding} finding @returns {HTMLElement} */
function findingView({ severity, code, message, remedy }) {
	return make("div", `finding ${severity}`, make("b", "", `${severity}: ${code}`), message, small(remedy));
}

/** @param {Instance} server @param {Tone} tone @param {string} detail @returns {HTMLElement} */
function nodeView(server, tone, detail) {
	return make("div", `node ${trouble(server) ? "error" : tone}`, make("code", "", server.address), small(detail));
}

/** @param {Replica} replica @returns {HTMLElement} */
function replicaView(replica) {
	const lag = `lag ${replica.lag_bytes?.toLocaleString() ?? "?"} B`;
	const state = trouble(replica) ?? replica.unfit ?? (replica.link_up ? lag : "not in sync");
	const isLinked = replica.link_up && !trouble(replica);
	const node = nodeView(replica, isLinked && !replica.unfit ? "ok" : "warning", `replica · ${state}`);
	return make("div", isLinked ? "branch" : "branch unlinked", node);
}

/** @param {Master} master @returns {HTMLElement} */
function votersView(master) {
	const peers = master.peers.map((peer) => {
		const state = trouble(peer);
		return make("div", `voter ${state ? "error" : "ok"}`, make("code", "", peer.address), " ", small(state ?? ""));
	});
	const count = `${master.usable_sentinels} of ${peers.length + 1} Sentinels usable · quorum ${master.quorum}`;
	return make("div", "voters", small(count), make("div", "voter ok", "this Sentinel"), ...peers);
}

/** @param {Master} master @returns {[Tone, string]} */
function verdict(master) {
	if (master.failover_state) return ["info", "Failing over"];
	if (master.paused_for_ms !== null) return ["warning", "Failovers paused"];
	return master.can_fail_over ? ["ok", "Can fail over"] : ["error", "Cannot fail over"];
}

/** @param {?number} count @returns {HTMLElement} */
function coverageView(count) {
	if (count) return make("span", "badge ok", `WAIT ${count} is covered`);
	return make("span", "badge warning", "no WAIT count is covered");
}

/** @param {Master} master @returns {HTMLElement} */
function masterView(master) {
	const [tone, words] = verdict(master);
	const title = [
		make("h3", "", master.name),
		make("span", `badge ${tone}`, words),
		small(`epoch ${master.config_epoch}`),
	];
	if (master.min_replicas_to_failover) title.push(coverageView(master.covered_wait_count));
	const topology = make("div", "topology", nodeView(master, "ok", `master · ${trouble(master) ?? "up"}`));
	if (master.replicas.length > 0) topology.append(make("div", "replicas", ...master.replicas.map(replicaView)));
	topology.append(votersView(master));
	return make("article", "card", make("div", "title", ...title), topology, ...master.findings.map(findingView));
}

/** Each bar is the time that a step took since the one before. @param {Step[]} steps @returns {HTMLElement} */
function stepsView(steps) {
	const total = steps.at(-1)?.after_ms || 1;
	const cells = steps.flatMap(({ name, after_ms }, index) => {
		const start = steps[index - 1]?.after_ms ?? 0;
		const bar = make("div", "");
		bar.style.marginLeft = `min(${(100 * start) / total}%, 100% - 3px)`;
		bar.style.width = `${(100 * (after_ms - start)) / total}%`;
		return [small(name), make("div", "track", bar), small(span(after_ms))];
	});
	return make("div", "steps", ...cells);
}

/** @param {Failover} failover @returns {HTMLElement} */
function failoverView(failover) {
	const { master, outcome, old_master, new_master, cause, choice, note, epoch, leader } = failover;
	const time = small(new Date(failover.started_at_ms).toLocaleString());
	const sentences = [
		`Cause: ${cause}.`,
		choice && `Chosen because ${choice}.`,
		note && `Note: ${note}.`,
		`Epoch ${epoch}${leader ? `, led by ${leader.slice(0, 8)}` : ""}, ${span(failover.duration_ms)}.`,
	];
	return make(
		"li",
		`card ${OUTCOME_TONES[outcome] ?? "ok"}`,
		make("div", "title", make("b", "name", master), make("span", "badge", outcome), time),
		make("p", "", make("code", "", new_master ? `${old_master} → ${new_master}` : old_master)),
		small(sentences.filter(Boolean).join(" ")),
		stepsView(failover.steps),
	);
}

/** @param {Master} master @param {string} text @returns {boolean} */
function mentions(master, text) {
	const addresses = [master, ...master.replicas, ...master.peers].map(({ address }) => address);
	const words = [master.name, ...addresses, ...master.findings.map(({ code }) => code)];
	return words.some((word) => word.toLowerCase().includes(text));
}

/** @param {Snapshot} snapshot @returns {void} */
function showSummary({ sentinel, findings, masters, taken_at_ms }) {
	const able = masters.filter((master) => master.can_fail_over).length;
	const all = findings.concat(masters.flatMap((master) => master.findings));
	const counts = ["error", "warning"].flatMap((severity) => {
		const count = all.filter((finding) => finding.severity === severity).length;
		return count > 0 ? [`${count} ${severity}${count > 1 ? "s" : ""}`] : [];
	});
	const verdict = `${able} of ${masters.length} master${masters.length === 1 ? "" : "s"} can fail over`;
	byId("summary").textContent = [verdict, ...counts].join(" · ");
	byId("summary").className = toneOf(all);
	byId("identity").textContent = `${sentinel.id.slice(0, 8)} · version ${sentinel.version}`;
	byId("updated").textContent = `As of ${new Date(taken_at_ms).toLocaleTimeString()}`;
	document.title = [...counts, "Sentinel"].join(" · ");
	fill("own-findings", findings.map(findingView));
}

/** @returns {void} */
function showLists() {
	if (!snapshot) return;
	const text = filter.value.trim().toLowerCase();
	const matching = snapshot.masters.filter((master) => mentions(master, text));
	const masters = WORST_FIRST.flatMap((tone) => matching.filter((master) => toneOf(master.findings) === tone));
	page = Math.max(0, Math.min(page, Math.ceil(masters.length / MASTERS_PER_PAGE) - 1));
	const start = page * MASTERS_PER_PAGE;
	const shown = masters.slice(start, start + MASTERS_PER_PAGE);
	fill("masters", shown.map(masterView));
	byId("range").textContent = shown.length > 0 ? `${start + 1}–${start + shown.length} of ${masters.length}` : "none";
	byId("previous").toggleAttribute("disabled", page === 0);
	byId("next").toggleAttribute("disabled", start + shown.length === masters.length);

	const names = new Set(masters.map(({ name }) => name));
	const failovers = snapshot.failovers.filter(({ master }) => !text || names.has(master));
	const views = failovers.slice(0, FAILOVERS_SHOWN).map(failoverView);
	fill("failovers", views.length > 0 ? views : [make("li", "card", small("None since this Sentinel started."))]);
}

/** @returns {Promise<void>} */
async function refresh() {
	// A request cannot be made from an address that holds a password; `location` leaves it out.
	const address = new URL("status.json", location.origin + location.pathname);
	const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
	if (!response.ok) throw new Error(`HTTP ${response.status}`);
	snapshot = /** @type {Snapshot} */ (await response.json());
	showSummary(snapshot);
	showLists();
}

/** @param {?Error} error @returns {void} */
function showOutage(error) {
	byId("outage").hidden = !error;
	byId("outage").textContent =
		error && `No answer from the Sentinel (${error.message}). What is shown may be out of date.`;
	document.body.classList.toggle("outdated", error !== null);
}

/** @returns {Promise<void>} */
async function keepRefreshing() {
	if (!snapshot || !document.hidden) await refresh().then(() => showOutage(null), showOutage);
	setTimeout(keepRefreshing, Math.max(SHORTEST_PERIOD_MS, PERIOD_PER_MASTER_MS * (snapshot?.masters.length ?? 0)));
}

/** @param {number} number @returns {void} */
function turnTo(number) {
	page = number;
	showLists();
}

filter.addEventListener("input", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(page - 1));
byId("next").addEventListener("click", () => turnTo(page + 1));
keepRefreshing();
