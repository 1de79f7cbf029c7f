// What idle streams cost the gateway and Taper, which share one core, and how soon a revocation cuts them all.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { newId } from "../dist/support/bytes.js";
import { startGateway } from "./gateway.js";
import { ask, startUpstream } from "./gateway-memory.js";
import { mint, SMALL_RULE, times } from "./material.js";
import { median, QUICK, table, target, whole } from "./report.js";
import { bearer, newFolder, startTaper, THIS_CHECKOUT } from "./servers.js";

const WANTED = new RegExp(process.env.BENCH_CASE ?? "", "i");
const CHECKOUT = process.env.BENCH_CHECKOUT ?? THIS_CHECKOUT;
/** A stream takes two descriptors in the gateway, and two here. */
const MOST_STREAMS =
  (Number(/open files +(\d+)/.exec(readFileSync("/proc/self/limits", "utf8"))[1]) - 400) / 2;
const SIZES = [2000, Math.min(10_000, MOST_STREAMS)];
const FEW_TOKENS = 10;
const OPENED_AT_ONCE = 100;
const REVOKED_A_SECOND = 5;
const [ROUNDS, SECONDS] = QUICK ? [1, 5] : [3, 10];
/** Until the code is warm, and Taper has every token in its cache. */
const SETTLING_SECONDS = 5;
const LAG_MS = 1000;
const [MOST_RATIO, MOST_CORES] = [2, 0.15];

/** Each belongs to another subject, since one subject's revocations are throttled. */
async function revokeOthers(taper, seconds) {
  const startedAt = performance.now();
  for (let count = 1; count <= seconds * REVOKED_A_SECOND; count++) {
    await taper.call("POST", "/logout", bearer(await mint(SMALL_RULE, { subject: `acme/u${newId()}` })));
    await sleep(Math.max(0, startedAt + (1000 * count) / REVOKED_A_SECOND - performance.now()));
  }
}

async function oneRound(streams, tokenCount) {
  const [taper, upstream] = [
    await startTaper(newFolder(), {}, { checkout: CHECKOUT }),
    await startUpstream(),
  ];
  const gateway = await startGateway(
    taper,
    upstream.url,
    {},
    { checkout: CHECKOUT, maxOpenRequests: streams },
  );
  const parentId = newId();
  const tokens = await Promise.all(times(tokenCount, () => mint(SMALL_RULE, { parentId })));
  const cuts = [];
  let cutCount = 0;
  for (let opened = 0; opened < streams; opened += OPENED_AT_ONCE) {
    const opening = times(OPENED_AT_ONCE, (i) => ask(gateway, "/events", tokens[(opened + i) % tokenCount]));
    for (const response of await Promise.all(opening))
      cuts.push(once(response.resume(), "error").then(() => cutCount++));
  }
  await revokeOthers(taper, SETTLING_SECONDS);
  const cpuSeconds = () => [gateway.cpuSeconds(), taper.cpuSeconds()];
  const [before, startedAt] = [cpuSeconds(), performance.now()];
  await revokeOthers(taper, SECONDS);
  const seconds = (performance.now() - startedAt) / 1000;
  const [gatewayCores, taperCores] = cpuSeconds().map((after, at) => (after - before[at]) / seconds);
  if (cutCount > 0) throw new Error(`${cutCount} of ${streams} streams were cut with no cause`);

  // Otherwise the revocation would come at the same point between two checks in every round.
  await sleep(Math.random() * LAG_MS);
  const beforeCut = gateway.cpuSeconds() + taper.cpuSeconds();
  await taper.call("POST", "/logout", bearer(await mint(SMALL_RULE, { id: parentId })));
  const revokedAt = performance.now();
  await Promise.all(cuts);
  const cutMs = performance.now() - revokedAt;
  const cutCpuMs = 1000 * (gateway.cpuSeconds() + taper.cpuSeconds() - beforeCut);
  const peakMb = gateway.peakMb();
  await Promise.all([gateway.stop(), taper.stop(), upstream.stop()]);
  return { gatewayCores, taperCores, cores: gatewayCores + taperCores, cutMs, cutCpuMs, peakMb };
}

export async function gatewayStreams() {
  const rows = [];
  for (const streams of SIZES) {
    const name = `${whole(streams)} idle streams`;
    if (!WANTED.test(name)) continue;
    const rounds = new Map([FEW_TOKENS, streams].map((tokens) => [tokens, []]));
    for (let round = 0; round < ROUNDS; round++)
      for (const [tokens, results] of rounds) results.push(await oneRound(streams, tokens));
    const of = (tokens, field) => rounds.get(tokens).map((result) => result[field]);
    for (const tokens of rounds.keys()) {
      rows.push([
        ...[whole(streams), whole(tokens)],
        ...["gatewayCores", "taperCores", "cores"].map((field) => median(of(tokens, field)).toFixed(3)),
        `${whole(Math.min(...of(tokens, "cutMs")))} to ${whole(Math.max(...of(tokens, "cutMs")))} ms`,
        `${whole(median(of(tokens, "cutCpuMs")))} ms`,
        `${whole(Math.max(...of(tokens, "peakMb")))} MB`,
      ]);
    }
    const cores = median(of(streams, "cores"));
    const ratio = cores / median(of(FEW_TOKENS, "cores"));
    const slowestMs = Math.max(...of(streams, "cutMs"));
    target(
      `${name}, a token each against ${FEW_TOKENS} in all`,
      `${MOST_RATIO} ×, or ${MOST_CORES} of a core`,
      `${ratio.toFixed(2)} ×, ${cores.toFixed(3)} of a core`,
      ratio <= MOST_RATIO || cores <= MOST_CORES,
    );
    target(
      `${name}, cut by their parent`,
      `${whole(LAG_MS)} ms`,
      `${whole(slowestMs)} ms`,
      slowestMs <= LAG_MS,
    );
  }
  table(
    [
      "Streams",
      "Tokens",
      "Gateway's cores",
      "Taper's cores",
      "Both",
      "All cut in",
      "Processor time for that",
      "Gateway's peak",
    ],
    rows,
  );
}
